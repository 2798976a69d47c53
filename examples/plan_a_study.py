"""Which test, and how many rows, to detect a correlation of 0.08 among three variables?"""

import dependogram as dg

print("test  rows  simulated power at those rows")
for statistic in ["B", "T2", "T", "M"]:
    n = dg.sample_size(statistic, "gaussian", d=3, theta=0.08, power=0.8)
    study = dg.simulate_power(statistic, "gaussian", 3, n, 0.08, n_simulations=400, rng=0)
    low, high = study.confidence_interval()
    print(f"{statistic:4}  {n:4}  {study.power:.2f} ({low:.2f} to {high:.2f})")
