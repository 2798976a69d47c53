"""Which of ten measurements go with the progress of diabetes, and which do so directly?"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectKBest

import dependogram as dg

patients = load_diabetes(as_frame=True).frame.rename(columns={"target": "progress"})
result = dg.independence_test(patients, target="progress", rng=0)
print(result)
result.plot()
plt.savefig("screen_features.png")

direct = dg.independence_test(patients, target="progress", direct=True, rng=0)
print("Given all the others:", [feature for feature, _ in direct.links])

selector = SelectKBest(dg.feature_scores, k=3)
selector.fit(patients.drop(columns="progress"), patients["progress"])
print("The three highest scores:", list(selector.get_feature_names_out()))
