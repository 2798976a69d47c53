import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dependogram as dg
from dependogram import families

# On each side of every switch between a series and a closed form.
THETAS = {
    "gaussian": [-0.8, 0.3],
    "fgm": [-1, 0.4],
    "fgm2": [1],
    "frank": [-7, -1, 0.01, 1.001, 12],
    "amh": [-1, -0.25, 0.01, 0.26, 1],
    "clayton": [-0.3, 0.1, 4],
    "gumbel_barnett": [0.001, 1],
    "gumbel": [0.1, 0.7],
}


def rebuilt(family, **options):
    return families.from_derivative(family.derivative, cdf=family.cdf, **options)


@pytest.mark.parametrize("name", THETAS)
def test_tau_is_that_of_samples(name):
    family = getattr(families, name)
    for theta in THETAS[name]:
        sampled = stats.kendalltau(*family.sample(20_000, 2, theta, rng=0).T).statistic
        assert family.tau(theta) == pytest.approx(sampled, abs=0.015)  # three standard errors


@pytest.mark.parametrize("name", [name for name in THETAS if name != "gaussian"])  # a slow cdf
def test_closed_forms_agree_with_the_quadrature_of_the_cdf(name):
    family = getattr(families, name)
    for theta in THETAS[name]:
        assert rebuilt(family).tau(theta) == pytest.approx(family.tau(theta), abs=1e-6)


@pytest.mark.parametrize("name", THETAS)
@given(st.floats(0, 1), st.integers(0, 12))
def test_round_trip(name, share, digits):
    family = getattr(families, name)
    low, high = np.clip(family.theta_range(2), -300, 0.999 if name == "gumbel" else 300)
    theta = (low + share * (high - low)) / 10**digits
    assert family.theta_from_tau(family.tau(theta)) == pytest.approx(theta, rel=1e-9, abs=1e-19)


def test_ends_of_the_ranges():
    assert families.gaussian.theta_from_tau(1) == families.amh.theta_from_tau(1 / 3) == 1
    assert families.clayton.theta_from_tau(-1) == families.fgm.theta_from_tau(-2 / 9) == -1
    assert families.frank.theta_from_tau(0) == families.frank.tau(0) == 0
    assert families.gumbel.theta_from_tau(np.nextafter(1, 0)) < 1


def test_a_users_family_is_searched_outwards_from_independence():
    """Its cdf fails beyond 1, which its range does not say, and its tau falls."""
    family = rebuilt(families.gumbel_barnett)
    assert family.theta_from_tau(families.gumbel_barnett.tau(0.4)) == pytest.approx(0.4, abs=1e-6)


def test_a_sharp_copula_is_reported():
    with pytest.warns(dg.AccuracyWarning, match="too sharp"):
        assert rebuilt(families.clayton).tau(500) == pytest.approx(500 / 502, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: families.fgm.theta_from_tau(0.5), "stops at 0.222222"),
        (lambda: families.gumbel.theta_from_tau(-0.1), "stops at 0\\."),
        (lambda: families.gumbel_barnett.theta_from_tau(0.1), "stops at 0\\."),
        (lambda: families.gumbel.theta_from_tau(1), "only tends to 1"),
        (lambda: families.frank.theta_from_tau(-1), "only tends to -1"),
        (lambda: families.frank.theta_from_tau(30), "between -1 and 1"),
        (lambda: families.frank.theta_from_tau(np.nan), "NaN"),
        (lambda: families.fgm.tau(2), r"\[-1, 1\]"),
        (lambda: families.from_generator(lambda t: t - 1).tau(0.1), "make it with cdf="),
        (lambda: families.from_generator(lambda t: t - 1).theta_from_tau(0.1), "with cdf="),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
