"""Null distributions: how statistics become p-values."""
