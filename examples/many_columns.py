"""Screen the 4,950 pairs of 100 simulated columns, two of which are tied without correlation."""

import numpy as np

import dependogram as dg

rng = np.random.default_rng(0)
x = rng.normal(size=(600, 100))
x[:, 10:18] += 0.6 * rng.normal(size=(600, 1))
x[:, 70] += x[:, 40] ** 2

result = dg.independence_test(x, statistic="M", max_order=2)
print(result)
print(f"\nCorrelation of columns 40 and 70: {np.corrcoef(x[:, 40], x[:, 70])[0, 1]:.2f}")
print(f"Found by the test: {(40, 70) in result.significant_subsets}")
result.plot_pairs().figure.savefig("pairs.png", dpi=120)
