import io

import pytest
from numpy.testing import assert_allclose

import dependogram as dg

# Matplotlib 3.7 calls pyparsing by names that its newer versions deprecate.
pytestmark = pytest.mark.filterwarnings("ignore:'.*'.* deprecated.* use:DeprecationWarning")


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_curves_are_the_local_powers(ax):
    assert dg.plot_local_power("fgm", 3, statistics=["W", "L2"], ax=ax) is ax
    for line in ax.lines:
        assert_allclose(
            line.get_ydata(), dg.local_power(line.get_label(), "fgm", 3, line.get_xdata())
        )
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([0.9905, 0.05])


def test_a_familys_name_is_text_and_its_sign_is_kept(ax):
    family = dg.families.from_generator(lambda t: t - 1, name=r"$\oops$", theta_range=(-1, 0))
    dg.plot_local_power(family, 2, statistics="L", ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    assert ax.get_title().startswith(r"$\oops$")
    assert ax.lines[0].get_xdata().max() == 0


def test_a_score_kernel_has_no_curve_for_b(ax):
    dg.plot_local_power("clayton", 2, kernel="normal", ax=ax)
    assert [line.get_label() for line in ax.lines] == ["T", "M", "L", "W"]
    deltas, powers = ax.lines[2].get_data()
    assert_allclose(powers, dg.local_power("L", "clayton", 2, deltas, kernel="normal"))
    assert "normal kernel" in ax.get_title()


def test_infinite_information_is_drawn_as_a_leap(ax):
    with pytest.raises(ValueError, match="infinite information"):
        dg.plot_local_power("gumbel", 2, statistics="optimal", ax=ax)
    dg.plot_local_power("gumbel", 2, statistics=["optimal", "L"], ax=ax)
    deltas, powers = ax.lines[0].get_data()
    assert powers[:2].tolist() == [0.05, 1]
    assert deltas[1] < 1e-6 < 1 < deltas[-1]


def test_errors_come_before_any_drawing(ax):
    with pytest.raises(ValueError, match="no local power"):
        dg.plot_local_power("fgm", 3, statistics="L2", ax=ax)
    with pytest.raises(ValueError, match="at least two values"):
        dg.plot_local_power("fgm", 3, delta=2, ax=ax)
    assert not ax.lines
