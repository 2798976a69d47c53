"""Sums over all pairs of rows, in time n²: any subsets of Cramér–von Mises margins."""
