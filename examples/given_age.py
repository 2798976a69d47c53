"""Which answers in an election survey go together among voters of one age? Saves a graph.

The data are 944 respondents of the American National Election Study of 1996, as statsmodels ships
them. Older voters watch more television news and had less schooling, so age could make answers go
together, or hide that they do.
"""

from statsmodels.datasets import anes96

import dependogram as dg

names = {"TVnews": "news", "PID": "party", "educ": "education"}
survey = anes96.load_pandas().data.rename(columns=names)
answers = survey[["news", "party", "education", "income"]]
result = dg.independence_test(answers, given=survey["age"], rng=0)
print(result, end="\n\n")
plain = dg.independence_test(answers, rng=0)
both = zip(result.subsets, plain.subset_correlations, result.subset_correlations, strict=True)
for subset, ignoring, allowing in both:
    if len(subset) == 2:
        print(f"{' and '.join(subset):22} {ignoring:+.2f} ignoring age, {allowing:+.2f} given it")
result.plot_graph().figure.savefig("given_age.png", dpi=120)
