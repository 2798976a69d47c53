"""How the sums are made fast. `reference` has them as the formulas state them."""
