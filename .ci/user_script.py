"""What a user would write: it must run on NumPy and SciPy alone, and pass a strict type check."""

import numpy as np

import dependogram as dg

x = np.random.default_rng(0).normal(size=(100, 3))
x[:, 1] += x[:, 0]
result: dg.IndependenceResult = dg.independence_test(x, n_resamples=199, rng=0)
pvalue: float = result.pvalue
assert pvalue == 0.005
assert (0, 1) in result.significant_subsets

n: int = dg.sample_size("L", dg.families.gaussian, 3, theta=0.1)
assert 0.8 <= dg.local_power("L", "gaussian", 3, 0.1 * n**0.5) < 0.81
print(f"{dg.__file__}: p = {pvalue}, n = {n}")
