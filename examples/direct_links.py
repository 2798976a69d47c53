"""Which measurements of diabetes patients stay linked given all the others? Saves a graph.

The data are 442 patients, as scikit-learn ships them, with the progression of the disease after a
year. Nearly every pair is dependent, mostly through other columns. The direct links set apart the
blood lipids, which are tied by arithmetic: total cholesterol is LDL plus HDL plus about a fifth of
the triglycerides. The report's notes point to that.
"""

from sklearn.datasets import load_diabetes

import dependogram as dg

names = {
    "bmi": "BMI",
    "bp": "blood pressure",
    "s1": "cholesterol",
    "s2": "LDL",
    "s3": "HDL",
    "s4": "cholesterol / HDL",
    "s5": "triglycerides",
    "s6": "glucose",
    "target": "progression",
}
patients = load_diabetes(as_frame=True, scaled=False).frame.rename(columns=names)
plain = dg.independence_test(patients, rng=0)
result = dg.independence_test(patients, direct=True, rng=0)
print(result, end="\n\n")
print(f"Of {len(plain.subsets)} pairs, {len(plain.links)} are links, {len(result.links)} direct.")
result.plot_graph().figure.savefig("direct.png", dpi=120)

# A total leaves little of its terms to test. Without the two derived columns, their links show.
measured = patients.drop(columns=["cholesterol", "cholesterol / HDL"])
for first, second in dg.independence_test(measured, direct=True, rng=0).links:
    print(f"{first} - {second}")
