"""The hybrid null: permutations of what converges slowly, and random draws for the rest."""
