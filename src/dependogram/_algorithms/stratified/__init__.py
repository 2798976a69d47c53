"""The statistics of features that are centred within strata."""
