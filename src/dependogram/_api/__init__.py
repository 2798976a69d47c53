"""The public functions on data, and their results."""
