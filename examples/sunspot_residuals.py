"""Has an autoregression removed the serial dependence from the yearly sunspot numbers?

The data (1700 to 2008) are from the US National Geophysical Data Center, as statsmodels ships
them. Fitted residuals are not exactly independent even under the right model, so the p-values are
a diagnostic and not an exact test.
"""

from statsmodels.datasets import sunspots
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg

import dependogram as dg

activity = sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
residuals = AutoReg(activity, lags=9).fit().resid
print(f"Ljung-Box test of 4 autocorrelations: p = {acorr_ljungbox(residuals, [4]).iloc[0, 1]:.2f}")

result = dg.serial_independence_test(residuals, max_lag=4, rng=0)
print(f"\n{result}")
result.plot().figure.savefig("sunspot_residuals.png", dpi=120)
