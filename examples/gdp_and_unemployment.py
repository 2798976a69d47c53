"""Which moves first: output, investment or unemployment? Prints a report and saves two pictures.

The data are US quarterly series from 1959 to 2009, from the Federal Reserve Bank of St. Louis and
the Bureau of Labor Statistics, as statsmodels ships them. Their levels have trends, so the test is
of their changes.
"""

import numpy as np
from statsmodels.datasets import macrodata

import dependogram as dg

quarters = macrodata.load_pandas().data
changes = {
    "gdp": 100 * np.log(quarters["realgdp"]).diff(),
    "investment": 100 * np.log(quarters["realinv"]).diff(),
    "unemployment": quarters["unemp"].diff().round(1),  # subtraction alone would split the ties
}
result = dg.cross_independence_test(changes, max_lag=4, nan_policy="omit", rng=0)
print(result)
result.plot().figure.savefig("cross.png", dpi=120)
result.plot_graph().figure.savefig("leads.png", dpi=120)
