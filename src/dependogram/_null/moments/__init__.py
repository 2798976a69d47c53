"""The exact mean, variance and skewness of the statistics under permutation."""
