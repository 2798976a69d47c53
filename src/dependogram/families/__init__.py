"""Families of copulas."""
