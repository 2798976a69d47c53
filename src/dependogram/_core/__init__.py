"""The paper's statistics, written to be read beside its Sections 1, 2 and 4."""
