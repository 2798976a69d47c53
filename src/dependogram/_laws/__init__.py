"""Weighted sums of chi-squares: their distributions, and the terms of the limit laws.

Sections, equations and propositions are those of Genest, Quessy and Rémillard (2007).
"""

from .weighted_chi_square import WeightedChiSquare

__all__ = ["WeightedChiSquare"]
