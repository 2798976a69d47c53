"""The null of series that are rotated against each other."""
