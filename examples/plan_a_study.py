"""Which test, and how many rows, to detect a Kendall's tau of 0.1 among three variables?"""

import dependogram as dg

theta = dg.families.clayton.theta_from_tau(0.1)
print("test  kernel  formula  rows  simulated power at those rows")
for statistic, kernel in [("B", "cvm"), ("T", "cvm"), ("M", "cvm"), ("T", "normal")]:
    formula = dg.sample_size(statistic, "clayton", 3, theta, kernel=kernel, method="local")
    n = dg.sample_size(statistic, "clayton", 3, theta, power=0.8, kernel=kernel)
    study = dg.simulate_power(statistic, "clayton", 3, n, theta, kernel=kernel, rng=1)
    low, high = study.confidence_interval()
    power = f"{study.power:.2f} ({low:.2f} to {high:.2f})"
    print(f"{statistic:4}  {kernel:6}  {formula:7}  {n:4}  {power}")
