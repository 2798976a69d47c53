"""The nulls of a test given covariates: permutation within strata, and its limit laws."""
