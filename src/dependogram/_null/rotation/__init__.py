"""The null of series that are rotated against each other.

`replicates` computes the rotations of each `series_set`, and `pvalues` ranks the data among them.
Beyond the largest rotation, Bartlett's formula gives the tail.
"""
