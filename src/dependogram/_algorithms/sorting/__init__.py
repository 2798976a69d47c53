"""Pairs and triples of single columns, by sorting."""
