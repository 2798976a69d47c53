"""False and true edges with direct=True, on the random graphs of direct_graphs.py.

edges   the share of samples with a false edge, which is at most 7% unless a note warns
peers   partial correlation, the graphical lasso and causal-learn's PC with RCoT on the same samples

An edge is false if its columns are neither adjacent nor the parents of one child.
"""

import itertools
import time
import warnings

import numpy as np
from direct_graphs import draw
from harness import flagged, generator, header, main, mapper, matching, row
from scipy import stats

import dependogram as dg

ALPHA, MOST_FALSE, FEWEST_FOUND = 0.05, 0.07, 0.85
KINDS = ("linear", "curved", "skewed", "ordinal", "nominal")
SHAPES = ("random", "chain", "hub", "copies")
SIZES = ((200, 5), (200, 10), (200, 20), (500, 10), (1000, 20), (5000, 5), (5000, 20))
WARNINGS = ("few rows for so many columns", "almost a function")


def name_of(setting):
    return "{}, {}, {} × {}".format(*setting)


def links(table, kernel, seed=0):
    """Return the direct links, and whether a note warns that some may be false."""
    result = dg.independence_test(
        table, direct=True, kernel=kernel, n_resamples=199, rng=seed, progress=False
    )
    return set(result.links), any(words in note for words in WARNINGS for note in result.notes)


def one_sample(task):
    setting, k = task
    graph = draw(*setting, generator(name_of(setting), k))
    linked, warns = links(graph.table, "adaptive" if setting[0] == "curved" else "cvm", k)
    return bool(linked - graph.allowed), warns, len(linked & graph.edges) / len(graph.edges)


def edges(samples=200, only="", workers=None):
    """Curved graphs get the adaptive kernel, and the others the default."""
    header("setting", "samples", "with a false edge", "of those, unwarned", "warned", "edges found")
    settings = [(kind, shape, *size) for size in SIZES for kind in KINDS for shape in SHAPES]
    passed, totals = True, np.zeros(4, dtype=int)
    with mapper(workers) as each:
        for setting in matching(only, settings, name_of):
            tasks = [(setting, k) for k in range(samples)]
            is_false, warns, shares = map(np.array, zip(*each(one_sample, tasks), strict=True))
            counts = samples, is_false.sum(), (is_false & ~warns).sum(), warns.sum()
            holds = stats.binom.sf(counts[2] - 1, samples, MOST_FALSE) > 0.01
            passed, totals = passed and holds, totals + counts
            cells = *counts[:2], flagged(counts[2], holds), counts[3], f"{shares.mean():.2f}"
            row(name_of(setting), *cells)
    row("all", *totals, "")
    return passed


def normal_scores(table):
    return stats.norm.ppf(stats.rankdata(table, axis=0) / (len(table) + 1))


def marked(matrix):
    return {pair for pair in itertools.combinations(range(len(matrix)), 2) if matrix[pair]}


def partial_correlation(table):
    """Fisher's z on normal scores, with Bonferroni's correction."""
    (n, d), precision = table.shape, np.linalg.inv(np.corrcoef(normal_scores(table).T))
    partial = np.triu(precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)), 1)
    z = np.abs(np.arctanh(partial)) * (n - d - 1) ** 0.5
    return marked(z > stats.norm.isf(ALPHA / (d * (d - 1))))


def graphical_lasso(table):
    """On normal scores, with the penalty that cross-validation chooses."""
    from sklearn.covariance import GraphicalLassoCV

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of penalties at which it does not converge
        return marked(np.abs(GraphicalLassoCV().fit(normal_scores(table)).precision_) > 1e-8)


def pc_with_rcot(table):
    """The skeleton, at PC's default level of 5% for each test."""
    from causallearn.search.ConstraintBased.PC import pc

    return marked(pc(table.values, indep_test="rcit", rcit=False, show_progress=False).G.graph)


METHODS = {
    "direct=True, adaptive": lambda table: links(table, "adaptive")[0],
    "direct=True": lambda table: links(table, "cvm")[0],
    "partial correlation": partial_correlation,
    "graphical lasso": graphical_lasso,
    "PC with RCoT": pc_with_rcot,
}


def peers(samples=50, only=""):
    header("setting", "method", "edges found", "false edges", "samples with any", "CPU seconds")
    passed = True
    for kind, method in matching(only, itertools.product(("linear", "curved"), METHODS), ", ".join):
        setting, start = (kind, "random", 500, 10), time.process_time()
        graphs = [draw(*setting, generator(name_of(setting), k)) for k in range(samples)]
        pairs = [(METHODS[method](graph.table), graph) for graph in graphs]
        share = np.mean([len(linked & graph.edges) / len(graph.edges) for linked, graph in pairs])
        false = np.array([len(linked - graph.allowed) for linked, graph in pairs])
        holds = share >= FEWEST_FOUND or "adaptive" not in method
        passed, seconds = passed and holds, (time.process_time() - start) / samples
        cells = f"{false.mean():.2f}", f"{np.mean(false > 0):.0%}", f"{seconds:.2f}"
        row(name_of(setting), method, flagged(f"{share:.2f}", holds), *cells)
    return passed


if __name__ == "__main__":
    main(__doc__, {"edges": edges, "peers": peers})
