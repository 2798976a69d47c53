"""Weighted sums of chi-squares: their distributions, and the spectra of the limit laws."""

from .weighted_chi_square import WeightedChiSquare

__all__ = ["WeightedChiSquare"]
