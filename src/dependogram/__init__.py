"""Rank tests of multivariate independence, with their exact power theory."""
