"""What a user would write: it must run on NumPy and SciPy alone, and pass a strict type check."""

import numpy as np

import dependogram as dg

x = np.random.default_rng(0).normal(size=(100, 3))
x[:, 1] += x[:, 0]
result: dg.IndependenceResult = dg.independence_test(x, n_resamples=199, rng=0)
pvalue: float = result.pvalue
assert pvalue == 0.005
assert (0, 1) in result.significant_subsets

formula: int = dg.sample_size("L", dg.families.clayton, 3, theta=0.5, method="local")
assert dg.local_power("L", "clayton", 3, 0.5 * formula**0.5) >= 0.8
n: int = dg.sample_size("L", dg.families.clayton, 3, theta=0.5)
assert n > formula
assert 0.75 < dg.simulate_power("L", "clayton", 3, n, 0.5, rng=1).power < 0.85
print(f"{dg.__file__}: p = {pvalue}, n = {n}")
