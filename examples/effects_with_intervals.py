"""How strongly does each measurement go with the progress of diabetes? Saves a table and a plot.

The data are the 442 patients of Efron, Hastie, Johnstone and Tibshirani (2004), as scikit-learn
ships them. Each effect allows for age and sex.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

import dependogram as dg

names = {"s1": "cholesterol", "s2": "LDL", "s3": "HDL", "s4": "cholesterol / HDL"}
names |= {"s5": "triglycerides", "s6": "glucose", "bp": "blood pressure", "target": "progress"}
patients = load_diabetes(as_frame=True).frame.rename(columns=names)
result = dg.independence_test(patients, target="progress", given=["age", "sex"], rng=0)
table = result.to_frame(top=8, flat=True, confidence_level=0.95)
table.to_csv("effects.csv", index=False)
for row in table.itertuples():
    print(
        f"{row.member_1:18} {row.correlation:+.2f} "
        f"({row.correlation_low:+.2f} to {row.correlation_high:+.2f}), "
        f"adjusted p {'<=' if row.adjusted_pvalue_is_bound else '='} {row.adjusted_pvalue:.2g}"
    )

_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
ax.hlines(table.member_1, table.correlation_low, table.correlation_high)
ax.plot(table.correlation, table.member_1, "o")
ax.axvline(0, color="grey", lw=1)
ax.set_xlabel("rank correlation with progress, given age and sex (95% intervals)")
ax.invert_yaxis()
plt.savefig("effects.png", dpi=120)
