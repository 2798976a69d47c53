"""Sums of products of features, in time linear in n."""
