"""Covariates: the strata that they make, and the smooth fit that takes the others out."""
