"""One error lists all of a table's faults, and its last line is a call that works."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dependogram as dg

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

N, RNG = 40, np.random.default_rng(0)
GOOD = {"age": RNG.random(N), "fare": RNG.random(N), "port": ["S", "C"] * (N // 2)}
FAULTY = {
    "name": [f"person {k}" for k in range(N)],
    "price": [f"${k % 7}" for k in range(N)],
    "when": [f"2024-01-{1 + k // 24:02}T{k % 24:02}:00" for k in range(N)],
    "deck": np.where(np.arange(N) % 3, np.nan, RNG.random(N)),
    "empty": np.full(N, np.nan),
    "year": np.full(N, 1912),
    "flag": np.where(np.arange(N) % 2, np.nan, 1.0),
}
QUICK = {"n_resamples": 19, "max_order": 2}


def refusal(function, x, *args, **options):
    with pytest.raises((TypeError, ValueError)) as caught:
        function(x, *args, **options)
    return str(caught.value)


def run(message, x, **names):
    return eval(message.splitlines()[-1], {"dg": dg, "x": x, **names})


@settings(max_examples=12)
@given(st.sets(st.sampled_from(list(FAULTY)), min_size=1))
def test_every_fault_is_named_and_only_the_faulty_columns_go(faulty):
    x = pd.DataFrame(GOOD | {label: FAULTY[label] for label in sorted(faulty)})
    *lines, _, call = refusal(dg.independence_test, x, **QUICK).splitlines()
    assert all(repr(label) in "".join(lines) for label in faulty)
    tested = {label for subset in run(call, x).subsets for label in subset}
    assert tested == {*GOOD, *faulty & {"deck"}}


def rows(columns):
    return [list(row) for row in zip(*columns.values(), strict=True)]


def in_xarray(columns):
    return pytest.importorskip("xarray").Dataset({k: ("row", v) for k, v in columns.items()})


@pytest.mark.parametrize(
    "hold",
    [
        dict,
        pl.DataFrame,
        pa.table,
        rows,
        in_xarray,
        lambda columns: np.array(rows(columns), dtype=object),
        lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
        lambda columns: pd.DataFrame(rows(columns), columns=pd.date_range("2020", periods=10)),
        lambda columns: (
            in_xarray({k: v for k, v in columns.items() if not isinstance(v, list)}).to_array().T
        ),
    ],
)
def test_the_call_suits_the_container(hold):
    x = hold(GOOD | FAULTY)
    result = run(refusal(dg.independence_test, x, **QUICK), x)
    assert (result.n, result.n_resamples, result.subset_n.min()) == (N, 19, 14)


def test_omit_is_advised_if_it_loses_few_rows_or_is_the_only_way():
    few = pd.DataFrame(GOOD).assign(age=[np.nan, *GOOD["age"][1:]])
    assert refusal(dg.cvm_statistics, few).endswith("dg.cvm_statistics(x, nan_policy='omit')")
    many = pd.DataFrame(GOOD | FAULTY)[["age", "fare", "deck"]]
    assert refusal(dg.independence_test, many).endswith("nan_policy='pairwise')")
    assert refusal(dg.independence_test, many, statistic="B").endswith("'B', nan_policy='omit')")
    assert run(refusal(dg.ranks, many), many).shape == (14, 3)


def test_groups_and_other_options_are_carried_over():
    x, rng = pd.DataFrame(FAULTY | GOOD), np.random.default_rng(0)
    groups = {"unusable": [0, 1, 2], "a": [3, 4, 7], "b": ["year", "flag", "fare", "port"]}
    state = rng.bit_generator.state
    message = refusal(dg.independence_test, x, groups=groups, rng=rng, n_resamples=19)
    assert rng.bit_generator.state == state
    assert (
        "groups={'a': ['deck', 'age'], 'b': ['fare', 'port']}, n_resamples=19, rng=rng" in message
    )
    assert run(message, x, rng=rng).subsets == (("a", "b"),)


def test_covariates_are_kept():
    x = pd.DataFrame(FAULTY | GOOD)
    assert "given=['port']" in (message := refusal(dg.independence_test, x, given=9, **QUICK))
    assert len(run(message, x).subsets) == 3
    assert "dg." not in refusal(dg.independence_test, x, given="name")


@pytest.mark.parametrize("function", [dg.serial_independence_test, dg.cross_independence_test])
def test_the_dates_of_a_series_become_its_index(function):
    x = pd.DataFrame(GOOD | FAULTY)[["when", "age", "fare", "year"]]
    x.loc[0, "age"] = np.nan
    message = refusal(function, x, 1, n_resamples=19)
    assert "(x.drop(columns=['year']).set_index('when'), max_lag=1" in message
    assert run(message, x).n == N - 1


@pytest.mark.parametrize(
    ("labels", "options", "rest"),
    [
        (["age", "name", "year"], {}, "at least 2 columns"),
        (["age", "fare", "name"], {"groups": [["age"], ["fair"]]}, "names column 'fair'"),
    ],
)
def test_no_call_is_given_if_none_would_work(labels, options, rest):
    message = refusal(dg.independence_test, pd.DataFrame(GOOD | FAULTY)[labels], **options)
    assert "'name' holds text" in message
    assert rest in message
    assert "dg." not in message


def test_a_trial_leaves_later_calls_whole():
    with contextlib.suppress(TypeError):
        dg.independence_test(GOOD | FAULTY)
    assert 0 < dg.independence_test(GOOD, **QUICK).pvalue <= 1


SITES = pd.DataFrame(GOOD | {"name": FAULTY["name"], "site": np.arange(N) // 10}).set_index("site")


@pytest.mark.parametrize(
    ("test", "lags"),
    [
        (dg.independence_test, ()),
        (dg.serial_independence_test, (1,)),
        (dg.cross_independence_test, (1,)),
    ],
)
@pytest.mark.parametrize("method", ["hybrid", "permutation"])
@pytest.mark.parametrize("names", ["site", ["site", 1]])
def test_the_call_keeps_a_level_of_the_index_and_no_method_that_given_refuses(
    test, lags, method, names
):
    x = SITES.assign(rate=RNG.random(N)).drop(columns="port")
    message = refusal(test, x, *lags, given=names, method=method, **QUICK)
    assert "'site'" in str(run(message, x))


def test_dates_join_an_index_that_given_names():
    x = SITES.assign(when=FAULTY["when"])
    message = refusal(dg.cross_independence_test, x, 1, given="site", **QUICK)
    assert "1 hour apart" in run(message, x).notes[0]


def test_two_tables_are_not_advised_to_test_the_columns_of_one_against_each_other():
    x = RNG.random((N, 3))
    assert refusal(dg.independence_test, x, x[:, 0]).endswith("independence_test(X, target=y).")
    call = refusal(dg.independence_test, x[:, :1], x[:, 1:]).partition("call ")[2][:-1]
    assert eval(f"dg.{call}", {"dg": dg, "np": np, "X": x[:, :1], "Y": x[:, 1:]}).subsets == (
        (0, 1),
    )


def test_columns_that_are_constant_within_strata_are_listed_with_the_other_faults():
    x = SITES.assign(height=SITES.index * 2.0, coast=SITES.index % 2)
    message = refusal(dg.independence_test, x, given="site", target=1, **QUICK)
    assert "x.drop(columns=['name', 'height', 'coast'])" in message
    assert run(message, x).subsets == (("age", "fare"), ("port", "fare"))
