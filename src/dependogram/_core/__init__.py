"""The paper's statistics, written to be read beside its Sections 1, 2 and 4.

Read `ranks`, `empirical_copula`, `mobius`, `cramer_von_mises` and `combinations`, in that order.
"""
