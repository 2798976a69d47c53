"""Large-sample nulls: the limit laws of Section 4, and the rows that they need."""
