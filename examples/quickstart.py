"""Which traits of 944 American voters go together? Prints a report and two pictures.

The data are from the 1996 American National Election Studies, as statsmodels ships them.
"""

from statsmodels.datasets import anes96

import dependogram as dg

voters = anes96.load_pandas().data[["age", "educ", "income", "TVnews", "selfLR"]]
result = dg.independence_test(voters)
print(result)
result.plot().figure.savefig("dependogram.png", dpi=120)
result.plot_graph().figure.savefig("graph.png", dpi=120)
print("\nSaved dependogram.png and graph.png")
