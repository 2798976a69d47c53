"""The null of a wide table without ties, from the permutation law of a single pair.

Permuting d columns N times takes N m statistics, for m = d (d − 1) / 2 pairs. Two facts spare that.
Without ties every pair's statistic has one law. And the statistics of two pairs are independent
even if they share a column, since the other two columns are still permuted freely against it. So
are those of any pairs that form no cycle.

- A subset's p-value is the tail G of that law, which `tail` estimates however far out.
- M: with λ = m G(x), Bonferroni's inequalities put the chance that any pair passes x between
  λ − λ² / 2 and λ. Šidák's 1 − (1 − G(x))^m, which is used, lies between them.
- T, L and W are sums of a term g for each pair. Their first two cumulants are m times those of g.
  The third also feels the triangles of columns a, b, c: with g centred, it is
  m E g³ + d (d − 1) (d − 2) E g_ab g_bc g_ac. That adds about 4 / n to the skewness, however large
  d is. `sums` estimates these moments, and the sum is given the gamma law that has them.

`null` puts these together. ``result.method`` reports them as "hybrid".
"""
