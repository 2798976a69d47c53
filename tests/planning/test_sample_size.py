import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import special

import dependogram as dg
from dependogram._null import stages
from dependogram._parallel.runner import Runner
from dependogram._planning import sample_size
from dependogram._planning.sample_size import Target, _Round, _search, score_skewness
from dependogram._planning.simulate_power import Effort, PowerSimulation, Scenario


def frank_like(sampler=None):
    return dg.families.from_generator(lambda t: (t - 1) / 2, sampler=sampler)


def independent(n, d, theta, rng):
    return rng.random((n, d))


def halves(n, d, theta, rng):
    x = dg.families.clayton.sample(n, d, theta, rng=rng)
    return (x > np.median(x, axis=0)) * 1.0


def clayton_like(sampler=None):
    return dg.families.from_generator(lambda t: np.log(t) ** 2 / 2, sampler=sampler)


# Its variables grow in size together, which no monotone score sees.
SCALE = dg.families.from_derivative(lambda u: (u * (1 - u) * (1 - 2 * u)).prod(axis=1))


def local(*arguments, **options):
    return dg.sample_size(*arguments, method="local", **options)


@pytest.fixture
def drawn(monkeypatch):
    """Record the rows and theta of each round, and say that it met the target of 0.8."""
    rounds = []

    def rejections(self, effort, rng, runner):
        rounds.append((self.n, self.scenario.theta))
        return round(0.8 * effort.samples)

    monkeypatch.setattr(PowerSimulation, "rejections", rejections)
    return rounds


@pytest.fixture
def needs_a_fifth_more(monkeypatch):
    """Make every test of a pair need 1.2 times the formula's rows; record the levels tried."""
    levels = set()

    def rejections(self, effort, rng, runner):
        levels.add(self.scenario.alpha)
        delta = self.scenario.theta * math.sqrt(self.n / 1.2)
        return round(dg.local_power("L", "frank", 2, delta, self.scenario.alpha) * effort.samples)

    monkeypatch.setattr(PowerSimulation, "rejections", rejections)
    return levels


@pytest.mark.parametrize(
    ("statistic", "family", "theta", "power", "kernel"),
    [
        ("T", "gaussian", 0.08, 0.8, "cvm"),
        ("B", "frank", -0.3, 0.95, "cvm"),
        ("M", "fgm", 1, 0.06, "cvm"),
        ("L", "clayton", 0.1, 0.8, "savage"),
    ],
)
def test_the_formula_is_the_first_n_with_enough_power(statistic, family, theta, power, kernel):
    n = local(statistic, family, 3, theta, power, kernel=kernel)
    deltas = theta * np.sqrt([n - 1, n])
    short, enough = dg.local_power(statistic, family, 3, deltas, kernel=kernel)
    assert short < power <= enough


@pytest.mark.parametrize(
    ("statistic", "family", "d", "theta", "kernel"),
    [
        ("T", "clayton", 2, 1, "cvm"),
        ("M", "clayton", 3, 1, "adaptive"),
        ("A2", "frank", 4, 3, "normal"),
    ],
)
def test_the_answer_has_the_power(statistic, family, d, theta, kernel):
    n = dg.sample_size(statistic, family, d, theta, kernel=kernel)
    scenario = dg.simulate_power(
        statistic, family, d, n, theta, kernel=kernel, n_simulations=3000, rng=1
    )
    low, high = scenario.confidence_interval()
    assert low - 0.025 < 0.8 < high + 0.025


@pytest.mark.parametrize("slope", [1.5, 3, 5])
def test_the_search_has_its_stated_error(slope):
    target, rng = Target(0.8, 0.05), np.random.default_rng(0)

    def probit(size):
        return special.ndtri(0.8) + slope * (math.sqrt(size / 200) - 1)

    def simulate(size, share):
        effort = target.effort(share, resamples=True)
        level = rng.beta(0.05 * (effort.replicates + 1), 0.95 * (effort.replicates + 1))
        power = special.ndtr(probit(size) + special.ndtri(level) - special.ndtri(0.05))
        return _Round(size, rng.binomial(effort.samples, power), effort)

    powers = special.ndtr(
        [probit(_search(simulate, start, target)) for start in [30, 200, 900] * 60]
    )
    assert 0.005 < np.sqrt(np.mean((powers - 0.8) ** 2)) < 0.008


@pytest.mark.parametrize("statistic", ["T", "B"])
def test_leading_terms_have_the_power_of_the_exact_statistics(statistic):
    scenario = Scenario.checked(statistic, "clayton", 4, 0.05, "cvm", 0.05)
    leading, exact = PowerSimulation(scenario, 900), PowerSimulation(scenario, 900)
    assert leading._is_leading
    exact._is_leading = False
    counts = [
        simulation.rejections(Effort(300, 0), np.random.default_rng(0), Runner())
        for simulation in (leading, exact)
    ]
    assert 100 < counts[1] < 250
    assert counts[0] == pytest.approx(counts[1], abs=6)


def test_a_long_sample_is_stood_in_for_at_the_same_delta(drawn):
    formula = local("L", "clayton", 3, 0.001)
    assert dg.sample_size("L", "clayton", 3, 0.001) == pytest.approx(formula, rel=1e-3)
    assert formula > 5e6
    assert {n for n, _ in drawn} == {1000}
    assert drawn[0][1] * 1000**0.5 == pytest.approx(0.001 * formula**0.5)


@pytest.mark.usefixtures("needs_a_fifth_more")
@pytest.mark.parametrize(("kernel", "kept"), [("cvm", 0.25), ("adaptive", 1)])
def test_the_correction_shrinks_with_theta_if_the_kernel_has_a_formula(kernel, kept):
    """The stand-in's theta is 4 times as large."""
    rows = 1000 if kernel == "cvm" else 5000
    theta = 0.01 * math.sqrt(local("T", "frank", 2, 0.01) / (16 * rows / 1.2))
    ratio = dg.sample_size("T", "frank", 2, theta, kernel=kernel) / local("T", "frank", 2, theta)
    assert ratio == pytest.approx(1.2**kept, rel=0.003)


def test_theta_is_raised_no_further_than_its_range(drawn):
    dg.sample_size("W", "fgm", 4, -0.1)
    assert all(n > 1000 and -1 <= theta < -0.999 for n, theta in drawn)
    assert drawn


def test_a_users_theta_is_never_raised(drawn):
    dg.sample_size("L", frank_like(lambda n, d, _, rng: rng.random((n, d))), 2, 0.3)
    assert {theta for _, theta in drawn} == {0.3}
    assert drawn[0][0] > 3000


def test_a_users_sampler_is_used():
    def twice_as_strong(n, d, theta, rng):
        return dg.families.frank.sample(n, d, 2 * theta, rng=rng)

    expected = dg.sample_size("L", "frank", 2, 3)
    assert dg.sample_size("L", frank_like(twice_as_strong), 2, 1.5) == pytest.approx(
        expected, abs=2
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ("optimal", "clayton", 3, 0.5),
        ("L", frank_like(), 3, 2),
        ("L", frank_like(lambda n, d, _, rng: rng.random((n, 2))), 3, 2),
        ("L2", "frank", 100, 0.1),
        ("L10", "frank", 100, 0.1),
        ("W", "fgm", 8, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::dependogram.AccuracyWarning")
def test_what_cannot_be_simulated_gets_the_formula(arguments, drawn):
    assert dg.sample_size(*arguments) == local(*arguments)
    assert not drawn


@pytest.mark.parametrize(
    ("power", "alpha", "tried"), [(0.9999, 0.05, 0.05), (0.8, 1e-8, 0.001), (0.06, 0.05, 0.05)]
)
def test_an_extreme_target_gets_the_nearest_correction(needs_a_fifth_more, power, alpha, tried):
    case = "L", "frank", 2, 1 if power > 0.5 else 0.2, power, alpha
    assert dg.sample_size(*case) / local(*case) == pytest.approx(1.2, rel=0.02)
    assert needs_a_fifth_more == {tried}


def test_a_tied_sampler_is_tested_with_its_ties(monkeypatch):
    monkeypatch.setattr(sample_size, "_TIED_SHARE", 0.04)
    n = dg.sample_size("T", clayton_like(halves), 2, 2)
    study = dg.simulate_power("T", halves, 2, n, 2, n_simulations=150, rng=1)
    assert study.power == pytest.approx(0.8, abs=0.12)


def test_a_sampler_is_called_for_each_sample_with_any_theta(monkeypatch):
    """Its dependence is a trend over the rows, which a slice of a longer sample would not have."""

    def trend(n, d, theta, rng):
        return rng.normal(size=(n, d)) + theta["rise"] * np.linspace(0, 1, n)[:, None]

    monkeypatch.setattr(sample_size, "_STANDARD_ERROR", 0.015)
    n = dg.sample_size("L", trend, 2, {"rise": 4}, 0.6)
    study = dg.simulate_power("L", trend, 2, n, {"rise": 4}, n_simulations=1000, rng=1)
    assert study.power == pytest.approx(0.6, abs=0.06)


def needing(monkeypatch, rows):
    """Make every test a normal one with a power of 0.8 at so many rows."""

    def rejections(self, effort, rng, runner):
        shift = 2.8016 * math.sqrt(self.n / rows)
        return round((special.ndtr(shift - 1.96) + special.ndtr(-shift - 1.96)) * effort.samples)

    monkeypatch.setattr(PowerSimulation, "rejections", rejections)


@pytest.mark.parametrize(("statistic", "kernel"), [("T", "adaptive"), ("T", "cvm"), ("A3", "cvm")])
def test_simulation_overrules_a_formula_that_is_too_large_or_none(monkeypatch, statistic, kernel):
    needing(monkeypatch, 800)
    n = dg.sample_size(statistic, clayton_like(independent), 3, 0.01, kernel=kernel)
    assert n == pytest.approx(800, rel=0.02)


def test_an_answer_beyond_simulation_warns_unless_it_is_the_formulas(monkeypatch):
    formula = local("T", "clayton", 2, 0.02)
    needing(monkeypatch, formula)
    assert dg.sample_size("T", clayton_like(independent), 2, 0.02) == formula > 30_000
    for alternative in (independent, clayton_like(halves)):
        with pytest.warns(dg.AccuracyWarning, match="extrapolated"):
            assert dg.sample_size("T", alternative, 2, 0.02) == pytest.approx(formula, rel=0.3)
    needing(monkeypatch, math.inf)
    with pytest.warns(dg.AccuracyWarning, match="does not hold"):
        dg.sample_size("T", clayton_like(independent), 2, 0.02)
    with pytest.raises(ValueError, match=r"only 0\.05 at 10,000 rows.* Check that the sampler"):
        dg.sample_size("T", independent, 2, None)
    with pytest.raises(ValueError, match=r"only 0\.05 .* no local power"):
        dg.sample_size("T2", "fgm", 3, 0.5)


def test_a_samplers_extreme_target_warns(monkeypatch):
    needing(monkeypatch, 800)
    with pytest.warns(dg.AccuracyWarning, match="simulated for a power of 0.99"):
        n = dg.sample_size("T", independent, 2, None, 0.999)
    assert n == pytest.approx(800 * (5.05 / 2.8016) ** 2, rel=0.03)


def test_the_formula_alone_warns_where_it_misses():
    """The powers at these answers are 0.52, and then within 0.015 of 0.8."""
    with pytest.warns(dg.AccuracyWarning, match="sampler="):
        assert dg.sample_size("T", clayton_like(), 3, 0.5) == 31
    dg.sample_size("T", clayton_like(), 3, 0.01)
    dg.sample_size("T", frank_like(), 2, 0.8)


def test_the_scores_skewness():
    """Clayton's score is (1 + log u)(1 + log v); the Gaussian's is the sum of the pairs' x y."""
    assert score_skewness(dg.families.clayton, 2) == pytest.approx(4, rel=0.01)
    assert score_skewness(dg.families.gaussian, 3) == pytest.approx(6 / 3**1.5, rel=0.01)
    last_pair = dg.families.from_derivative(
        lambda u: u.prod(axis=1) * np.log(u[:, -1]) * np.log(u[:, -2])
    )
    assert score_skewness(last_pair, 8) == pytest.approx(4, rel=0.3)  # the grid is coarse


def test_it_is_never_too_small_for_a_test_to_reject():
    assert local("T", "frank", 2, 20) == 5  # 2 / 4! > 0.05 >= 2 / 5!
    assert dg.sample_size("T", "gaussian", 2, 1) == 5


def test_one_seed_gives_one_answer(monkeypatch):
    def answer(**options):
        return dg.sample_size("L", "frank", 2, 0.1, 0.95, kernel="spearman", **options)

    monkeypatch.setenv("DEPENDOGRAM_ENGINE", "numpy")
    expected = answer()
    assert answer(rng=1) != expected
    assert answer(workers=2) == expected
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert answer(workers=pool) == expected
    pytest.importorskip("numba")
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", "numba")
    assert answer() == expected


def test_progress(capsys):
    dg.sample_size("T", "frank", 2, 8, progress=True)
    assert "Samples of" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("T2", "fgm", 3, 0.5), {"method": "local"}, r"no local power.* Use 'T'\.$"),
        (("T", SCALE, 2, 0.5), {"kernel": "spearman"}, r"Use 'T' with kernel='cvm'\.$"),
        (("T", independent, 2, None), {"method": "local"}, "a sampler has no formula"),
        (("T", lambda n, d, _, rng: rng.random((n, 2)), 3, None), {}, "must return shape"),
        (("T", "fgm", 3, 0), {}, "independence"),
        (("T", "fgm", 3, 2), {}, r"\[-1, 1\]"),
        (("T", "fgm", 3, 0.5), {"power": 0.04}, "above alpha"),
        (("T", "fgm", 3, 0.5), {"method": "exact"}, "'auto', 'local'"),
        (("T", "fgm", 3, 0.5), {"kernel": "gauss"}, "'spearman'"),
        (("T", "fgm", 3, 0.5), {"kernel": "adaptive", "method": "local"}, "no local-power theory"),
        (("L", "fgm", 3, 0.5), {"kernel": "adaptive"}, "only M and T"),
        (("L2", "frank", 100, 0.5), {"kernel": "adaptive"}, "only M and T"),
        (("B", "fgm", 3, 0.5), {"kernel": "normal"}, "no meaning"),
        (("M", frank_like(), 2, 1), {"kernel": "adaptive"}, "no sampler"),
    ],
)
def test_errors(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        dg.sample_size(*arguments, **options)


def test_a_power_simulation_uses_the_scale_of_evidence_that_the_test_does(monkeypatch):
    end_width, original = [], stages.combiner_for
    monkeypatch.setattr(
        stages, "combiner_for", lambda *args: end_width.append(args[4]) or original(*args)
    )
    rng, scenario = np.random.default_rng(0), Scenario.checked("T", "frank", 10, 0.5, "cvm", 0.05)
    simulation = PowerSimulation(scenario, 350)
    simulation.rejections(Effort(1, 19), rng, Runner())
    dg.independence_test(rng.random((350, 10)), method="hybrid", n_resamples=19)
    assert end_width == [1.0, 1.0]
