"""Small tables of every kind of column, with any options: a test answers in full or refuses well.

Set DEPENDOGRAM_EXAMPLES to draw more than the suite does.
"""

import io
import os
import re
import traceback
import warnings
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dependogram as dg

pd = pytest.importorskip("pandas")
figure = pytest.importorskip("matplotlib.figure")

EXAMPLES = int(os.environ.get("DEPENDOGRAM_EXAMPLES", "25"))
# The engine is the same for all of a test's examples, so its fixture need not run for each.
examples = settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck))

SOUND = {
    "normal": lambda rng, z: rng.normal(size=len(z)),
    "linked": lambda rng, z: z + 0.3 * rng.normal(size=len(z)),
    "lagged": lambda rng, z: np.roll(z, 1) + 0.3 * rng.normal(size=len(z)),
    "ties": lambda rng, z: rng.integers(0, 4, len(z)),
    "binary": lambda rng, z: z + rng.normal(size=len(z)) > 0,
    "nominal": lambda rng, z: rng.choice(list("pqr"), len(z)),
    "levels": lambda rng, z: pd.Categorical(rng.permutation(len(z)) % 12),
}
AWKWARD = {
    "gaps": lambda rng, z: np.where(rng.random(len(z)) < 0.2, np.nan, rng.normal(size=len(z))),
    "early": lambda rng, z: np.where(np.arange(len(z)) < len(z) / 2, z, np.nan),
    "late": lambda rng, z: np.where(np.arange(len(z)) < len(z) / 2, np.nan, z),
    "rare": lambda rng, z: z == z.max(),
    "constant": lambda rng, z: 0 * z,
    "by_site": lambda rng, z: rng.normal(size=3)[sites(len(z))],
    "names": lambda rng, z: [f"person {k}" for k in range(len(z))],
}
COVARIATES = {
    "site": lambda rng, z: np.array(list("abc"))[sites(len(z))],
    "pair": lambda rng, z: pd.Categorical(np.arange(len(z)) // 2),
    "dose": lambda rng, z: rng.integers(0, 3, len(z)),
    "age": lambda rng, z: z + rng.normal(size=len(z)),
}
OPTIONS = {
    "kernel": ["cvm", "spearman", "normal", "adaptive"],
    "ties": ["midrank", "multilinear"],
    "method": ["permutation", "asymptotic", "hybrid"],
    "statistic": ["T", "M", "W", "T2"],
    "max_order": [2, 3],
}


def sites(n):
    return 3 * np.arange(n) // n


class Call(NamedTuple):
    test: Any
    x: Any
    options: dict

    def run(self, x=None):
        return self.test(self.x if x is None else x, **self.options)

    def __repr__(self):
        return f"{self.test.__name__}({self.x.attrs}, **{self.options})"


def table(n, seed, kinds, covariates, index):
    rng = np.random.default_rng(seed)
    z, makers = rng.normal(size=n), SOUND | AWKWARD
    columns = {f"{kind}{j}": makers[kind](rng, z) for j, kind in enumerate(kinds)}
    x = pd.DataFrame(columns | {name: COVARIATES[name](rng, z) for name in covariates})
    if index == "dates":
        x.index = pd.date_range("2021-01-04", periods=n)
    elif index == "covariates" and covariates:
        x = x.set_index(covariates)
    x.attrs = {"n": n, "seed": seed, "kinds": kinds, "covariates": covariates, "index": index}
    return x


@st.composite
def calls(draw):
    name = draw(st.sampled_from(["", "serial_", "cross_"]))
    kinds = st.sampled_from([*SOUND, *SOUND, *SOUND, *AWKWARD])
    covariates = draw(st.lists(st.sampled_from(list(COVARIATES)), max_size=2, unique=True))
    x = table(
        draw(st.sampled_from([60, 37, 24, 9, 4])),
        draw(st.integers(0, 99)),
        draw(st.lists(kinds, min_size=1 if name == "serial_" else 2, max_size=4)),
        covariates,
        draw(st.sampled_from(["dates", "covariates", "rows"])),
    )
    optional = {option: st.sampled_from(values) for option, values in OPTIONS.items()}
    policies = st.sampled_from(["raise", "omit", "pairwise"])
    options = draw(st.fixed_dictionaries({"nan_policy": policies}, optional=optional))
    if name:
        options["max_lag"] = draw(st.integers(1, 3))
    elif draw(st.integers(0, 3)) == 3:
        options["target"] = x.columns[0]
    elif draw(st.integers(0, 3)) == 3:
        options["direct"] = True
    options |= {"given": covariates or None, "n_resamples": 39, "rng": 0}
    return Call(getattr(dg, f"{name}independence_test"), x, options)


def answer(call):
    """Return the result of the call, or of the one that its error suggests, or else None."""
    try:
        return call.run()
    except (TypeError, ValueError) as error:
        # A refusal is raised on purpose by the package, and is made of whole sentences.
        place, message = traceback.extract_tb(error.__traceback__)[-1], str(error)
        if not (place.line.startswith("raise") and "dependogram" in place.filename):
            raise
    if "This call would work" not in message:
        assert message.endswith("."), message
        return None
    return eval(message.splitlines()[-1], {"dg": dg, "x": call.x})


@pytest.fixture(autouse=True)
def _allow_the_warning_on_few_rows():
    warnings.simplefilter("ignore", dg.AsymptoticWarning)


@examples
@given(call=calls())
def test_a_result_has_no_nan_and_can_be_written_out(engine, call):
    if (result := answer(call)) is None:
        return
    pvalues = [*result.pvalues.values(), *result.subset_pvalues, *result.adjusted_pvalues]
    assert all(0 <= pvalue <= 1 for pvalue in pvalues)
    assert np.isfinite([*result.statistics.values(), *result.subset_statistics]).all()
    assert not re.search(r"\bnan\b", str(result) + result._repr_html_())
    assert len(result.to_frame()) == len(result.subsets)


@settings(examples, max_examples=max(EXAMPLES // 3, 1))
@given(call=calls())
def test_a_result_can_be_drawn(call):
    if (result := answer(call)) is None:
        return
    for plot in result.plot, result.plot_pairs, result.plot_graph:
        canvas = figure.Figure()
        plot(ax=canvas.add_subplot())
        canvas.savefig(io.BytesIO(), format="raw", dpi=20)


def by_subset(result):
    """Key the statistics so that the order of the columns does not show."""
    keys = map(without_order, result.subsets)
    return dict(zip(keys, result.subset_statistics.tolist(), strict=True))


def without_order(subset):
    if not isinstance(subset[0], tuple):
        return frozenset(subset)
    earliest = min(lag for _, lag in subset)
    return frozenset((label, lag - earliest) for label, lag in subset)


@examples
@given(call=calls(), seed=st.integers(0, 9))
def test_the_order_of_rows_and_columns_changes_no_statistic(engine, call, seed):
    try:
        result = call.run()
    except (TypeError, ValueError):
        return
    x, rng = call.x, np.random.default_rng(seed)
    # Series can be shuffled only if dates put them back. The first series anchors the lags of
    # larger subsets, so only pairs are the same under every order of several.
    if call.test is dg.independence_test or x.attrs["index"] == "dates":
        x = x.iloc[rng.permutation(len(x))]
    # A short vector series drops adaptive features that earlier columns nearly repeat.
    is_cut = call.test is dg.serial_independence_test and call.options.get("kernel") == "adaptive"
    if not is_cut and (call.test is not dg.cross_independence_test or result.max_order == 2):
        x = x.iloc[:, rng.permutation(x.shape[1])]
    assert by_subset(call.run(x)) == pytest.approx(by_subset(result), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("n", "seed", "kinds", "covariates"),
    [(60, 0, ["early", "rare"], ["site"]), (9, 15, ["rare", "linked", "early"], ["pair", "dose"])],
)
@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
def test_a_vector_series_of_which_covariates_leave_little(n, seed, kinds, covariates, kernel):
    options = {"max_lag": 2, "given": covariates, "kernel": kernel, "n_resamples": 39, "rng": 0}
    x = table(n, seed, kinds, covariates, "rows")
    result = answer(Call(dg.serial_independence_test, x, options))
    assert result is None or 0 < result.pvalue <= 1
