"""The null of series that are rotated against each other.

`statistics` computes the rotations and `pvalues` ranks the data among them. Beyond the largest,
`bartlett` gives the tail, and `coincidence` keeps it from resting on a few stretches of time.
"""
