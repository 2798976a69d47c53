"""Nulls made of random permutations, and what every null made of replicates shares."""
