"""The designs of the tests on time series."""
