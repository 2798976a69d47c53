"""From statistics to p-values: null distributions, and the rules that combine subsets."""
