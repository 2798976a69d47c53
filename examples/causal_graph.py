"""Use the test in causal-learn's PC algorithm, on a chain 1 -> 2 -> 3 whose first step is a U."""

import numpy as np
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT_Base, register_ci_test

import dependogram as dg


class Dependogram(CIT_Base):
    method = "dependogram"

    def __call__(self, x, y, condition_set=None):
        pair, given = self.data[:, [x, y]], self.data[:, list(condition_set or ())]
        return dg.independence_test(pair, given=given, kernel="adaptive", rng=0).pvalue


register_ci_test("dependogram", Dependogram)

first, noise, more_noise = np.random.default_rng(0).normal(size=(3, 1000))
second = first**2 + noise
data = np.column_stack([first, second, np.tanh(second) + more_noise / 2])
for test in "fisherz", "dependogram":
    graph = pc(data, indep_test=test, show_progress=False).G
    print(f"{test}:", ", ".join(map(str, graph.get_graph_edges())))
