"""What the plots draw."""

import pickle

import numpy as np
import pytest

import dependogram as dg

plt = pytest.importorskip("matplotlib.pyplot")
colors = pytest.importorskip("matplotlib.colors")

PLOTS = ["plot", "plot_pairs", "plot_graph"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def large_sample(x):
    return dg.independence_test(x, method="asymptotic")


@pytest.fixture(scope="module")
def clustered():
    a, b, c, d = noise(4, 1000)
    return large_sample({"$\\frac{$": a, "c": c, "b": a + b, "d": d - 2 * c})


@pytest.fixture(scope="module")
def series():
    rain, wind, error = noise(3, 300)
    data = {"flow": error - np.roll(rain, 3), "rain": rain, "$\\frac{$": wind}
    return dg.cross_independence_test(data, 4, n_resamples=199, rng=0)


def points(ax, marker):
    lines = [line for line in ax.lines if line.get_marker() == marker]
    return sorted(tuple(xy) for line in lines for xy in line.get_xydata().tolist())


def places(ax):
    return {text.get_text(): text.xy for text in ax.texts if hasattr(text, "xy")}


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("name", ["clustered", "series"])
def test_a_plot_stays_in_its_axes_pickles_and_keeps_labels_as_text(name, plot, request):
    figure, (given, other) = plt.subplots(1, 2)
    before = other.get_position().bounds
    assert getattr(request.getfixturevalue(name), plot)(given) is given
    assert other.get_position().bounds == before
    assert all(ax.get_position().x1 <= before[0] for ax in figure.axes if ax is not other)
    pickle.loads(pickle.dumps(figure)).canvas.draw()  # bad mathtext would raise here


def test_the_dependogram_draws_ratios_and_tells_links_from_the_rest(clustered):
    ax = clustered.plot()
    ratios = clustered.subset_statistics / clustered.critical_values
    assert sorted(points(ax, "o") + points(ax, ".")) == list(enumerate(ratios))
    repeats, links = (line for line in ax.lines if line.get_marker() == "o")
    assert tuple(clustered.subsets[k] for k in links.get_xdata()) == clustered.links
    assert repeats.get_xdata().tolist() == [10]
    assert repeats.get_markerfacecolor() != repeats.get_color()
    assert plt.gca() is ax


def test_the_dots_are_the_members(clustered):
    dots = clustered.plot(plt.figure().add_axes((0.1, 0.1, 0.8, 0.8))).figure.axes[1]
    names = [label.get_text() for label in dots.get_yticklabels()]
    drawn = [(int(x), names[int(y)]) for x, y in points(dots, "o")]
    assert drawn == [(k, name) for k, subset in enumerate(clustered.subsets) for name in subset]


@pytest.mark.parametrize(("d", "drawn"), [(2, 1), (10, 1013), (20, 190), (50, 30)])
def test_dependograms_of_any_size(d, drawn):
    x = noise(40, d)
    x[:, 1] += 3 * x[:, 0]
    ax = dg.independence_test(x, n_resamples=39, rng=0).plot()
    pickle.loads(pickle.dumps(ax.figure)).canvas.draw()
    assert len(points(ax, "o") + points(ax, ".")) == drawn
    assert ("the top 30" in ax.get_title("left")) == (d == 50)


def test_the_critical_line_shows_on_a_dark_style(clustered):
    with plt.style.context("dark_background"):
        (line,) = (line for line in clustered.plot().lines if line.get_linestyle() == "--")
    assert colors.to_hex(line.get_color()) == "#ffffff"


def test_the_heat_map_shows_evidence_or_strength_and_signs(clustered):
    ratio = clustered.subset_statistics[1] / clustered.critical_values[1]
    assert clustered.plot_pairs().images[0].get_array()[2, 0] == ratio
    ax = clustered.plot_pairs(show="strength")
    assert ax.images[0].get_array()[0, 2] == pytest.approx(clustered.subset_strengths[1])
    assert (points(ax, "+"), points(ax, "_")) == ([(0, 2), (2, 0)], [(1, 3), (3, 1)])
    with pytest.raises(ValueError, match="show"):
        clustered.plot_pairs(show="sign")


def test_the_graph_shows_strength_by_width_and_sign_by_dashes(clustered):
    ax = clustered.plot_graph()
    negative, positive = ax.patches
    assert (negative.get_linestyle(), positive.get_linestyle()) == ("--", "-")
    assert negative.get_linewidth() / positive.get_linewidth() == pytest.approx(
        clustered.subset_strengths[4] / clustered.subset_strengths[1]
    )
    ends = negative.get_path().vertices[[0, -1]]
    assert [*map(tuple, ends)] == [places(ax)["c"], places(ax)["d"]]
    assert list(places(ax)) == ["$\\frac{$", "b", "c", "d"]


def test_a_triple_is_a_hub_and_a_u_shape_has_no_sign():
    a, b, c, d, e = noise(5, 1000)
    ax = large_sample(np.c_[a, b, abs(c) * np.sign(a * b), d, d**2 + e / 2]).plot_graph()
    assert len(points(ax, "s")) == 1
    assert [patch.get_linestyle() for patch in ax.patches] == [":"]


def test_a_crowded_graph_says_what_it_leaves_out_and_keeps_clusters_whole():
    x = noise(400, 20) + noise(400, 1, seed=1) * np.r_[[2] * 19, 0.5]
    result = large_sample(x)
    ax = result.plot_graph()
    assert f"not drawn: {len(result.links) - len(ax.patches)} links" in ax.get_title()
    ends = {tuple(end) for patch in ax.patches for end in patch.get_path().vertices[[0, -1]]}
    assert places(ax)["19"] in ends
    assert "No subset of the 70" in large_sample(noise(400, 70)).plot_graph().get_title()


def test_series_are_drawn_against_the_lag(series):
    ax = series.plot()
    assert len(ax.figure.axes) == 3
    assert [x for x, _ in points(ax, "v")] == [-3]
    assert "← rain leads flow" in [text.get_text() for text in ax.texts]
    assert points(series.plot_pairs(), "_") == [(1, 0)]
    graph = series.plot_graph()
    arrow = next(patch for patch in graph.patches if type(patch).__name__ == "FancyArrowPatch")
    tip, ends = arrow.get_path().vertices[0], places(graph)
    assert np.hypot(*(tip - ends["flow"])) < np.hypot(*(tip - ends["rain"]))
    assert "leads by 3" in [text.get_text() for text in graph.texts]


def test_plots_without_critical_values():
    result = dg.serial_independence_test(np.arange(30) % 7, 3, n_resamples=5, rng=0)
    assert "null mean" in result.plot().get_ylabel()
    assert result.plot_pairs().images[0].get_array().shape == (1, 4)
    assert "cannot decide" in result.plot_graph().get_title()


@pytest.mark.parametrize("name", ["clustered", "series"])
def test_a_heat_map_takes_a_tight_layout_with_its_colour_bar_in_view(name, request):
    ax = request.getfixturevalue(name).plot_pairs()
    plt.tight_layout()
    ax.figure.canvas.draw()
    bar = ax.images[0].colorbar.ax.get_tightbbox()
    assert ax.bbox.x1 < bar.x0 < bar.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize("order", [1, -1])
def test_axes_that_share_their_heights_keep_each_others_stems(clustered, order):
    panels = plt.subplots(1, 2, sharey=True)[1]
    for ax, result in zip(panels, [clustered, large_sample(noise(1000, 3))][::order], strict=True):
        result.plot(ax)
    highest = (clustered.subset_statistics / clustered.critical_values).max()
    for ax in panels:
        assert highest < ax.get_ylim()[1]
        assert "log scale" in ax.get_ylabel()


@pytest.mark.parametrize("name", ["clustered", "series"])
def test_the_panels_of_an_inset_share_its_room(name, request):
    figure, parent = plt.subplots()
    ax = request.getfixturevalue(name).plot(parent.inset_axes((0.1, 0.4, 0.6, 0.5)))
    parent.set_position((0.2, 0.2, 0.5, 0.5))
    figure.canvas.draw()
    boxes = [panel.bbox.transformed(parent.transAxes.inverted()) for panel in (ax, *ax.child_axes)]
    assert len(boxes) > 1
    assert [box.y1 for box in boxes] == pytest.approx([0.9, *(box.y0 for box in boxes[:-1])])
    assert boxes[-1].bounds[:3] == pytest.approx((0.1, 0.4, 0.6))


def test_the_graph_says_which_level_goes_with_what():
    region = np.array(list("nesw") * 100)
    data = {
        "price": noise(400) + 2 * (region == "e"),
        "region": region,
        "other": noise(400, seed=1),
    }
    ax = dg.independence_test(data, n_resamples=99, rng=0).plot_graph()
    texts = [text.get_text() for text in ax.texts]
    assert "1" in texts
    assert any(text.startswith("1  price, region: e with high price") for text in texts)
    assert "no clear sign" not in [text.get_text() for text in ax.get_legend().get_texts()]


def test_pairs_that_could_not_be_tested_are_not_drawn_as_independent():
    x = noise(80, 3)
    x[:40, 0] = x[40:, 1] = np.nan
    result = dg.independence_test(x, nan_policy="pairwise", n_resamples=39, rng=0)
    for show in ("evidence", "strength"):
        ax = result.plot_pairs(show=show)
        assert ax.images[0].get_array().mask[0].tolist() == [True, True, False]
        assert "not tested" in ax.get_title("left")
    ax = result.plot()
    assert [x for x, _ in points(ax, ".")] == [1, 2]
    assert points(ax, "x") == [(0, 0), (3, 0)]
    assert "2 not tested" in ax.get_title("left")
