"""Tables on which ``given=`` could mislead: how often it does so without a note, and the cures.

misleading  the level with own slopes, collinear covariates, repeated measures or clusters
sound       how often the notes on those faults appear on tables without them
pairs       the power in small strata

For a quick run, pass ``--samples 20``.
"""

import functools
import re

import numpy as np
from harness import flagged, generator, header, main, matching, percent, row, standard_error

import dependogram as dg

NOTES = re.compile("order of the rows within|share one curve|rises and falls|test one row for each")
# The most that may be rejected without a note, and that may get a note for nothing.
MOST_SILENT, MOST_NOTED = 0.07, 0.03


def subjects(count, size):
    return np.char.add("s", np.repeat(np.arange(count), size).astype(str))


def own_slopes(rng, size, p=1, scale=1.0, law="normal"):
    z = getattr(rng, law)(size=(p, 400 // size, size))
    shared = scale * (rng.normal(size=(p, 400 // size, 1)) * z / z.std()).sum(axis=0).ravel()
    given = {"subject": subjects(400 // size, size)} | {f"z{j}": z[j].ravel() for j in range(p)}
    return shared[:, None] + rng.normal(size=(len(shared), 2)), given


def collinear(rng, gap, copies=1, bend=np.positive, law="normal"):
    z, e = getattr(rng, law)(size=300), rng.normal(size=(copies, 300))
    return bend(e[0])[:, None] + rng.normal(size=(300, 2)), np.vstack([z, z + gap * e]).T


def visits(rng, count, size, trend=0.0, jumps=0.0, memory=0.0, cure=""):
    x = rng.normal(size=(count, size, 2))
    for visit in range(1, size):
        x[:, visit] += memory * x[:, visit - 1]
    x += (trend * np.arange(size) + jumps * (-1) ** np.arange(size))[:, None]
    if cure == "change":
        return x[:, -1] - x[:, 0], None
    given = {"subject": subjects(count, size)}
    if cure == "visit":
        given["visit"] = np.tile(np.arange(size), count)
    return (x + rng.normal(size=(count, 1, 2))).reshape(-1, 2), given


def clusters(rng, count, size, spread, doses=2, cure=""):
    dose = np.repeat(rng.permutation(count) % doses, size)
    x = np.column_stack([dose, np.repeat(spread * rng.normal(size=count), size)])
    x[:, 1] += rng.normal(size=len(x))
    return (x.reshape(count, size, 2).mean(axis=1) if cure else x), None


def linked(rng, count, size, correlation, columns=2, covariates=0):
    shared = (correlation / (1 - correlation)) ** 0.5 * rng.normal(size=(count * size, 1))
    x = (shared + rng.normal(size=(count * size, columns))) * (1 - correlation) ** 0.5
    x += np.repeat(2 * rng.normal(size=(count, columns)), size, axis=0)
    z = rng.normal(size=(covariates, count * size))
    given = {"subject": subjects(count, size)} | {f"z{j}": values for j, values in enumerate(z)}
    return x + z.sum(axis=0)[:, None], given


def settings(design, *options):
    """Name a design at each of its options."""
    return {
        f"{design.__name__}, {str(each)[1:-1]}".replace("'", ""): functools.partial(design, **each)
        for each in options
    }


MISLEADING = {
    **settings(
        own_slopes,
        *({"size": size} for size in (2, 3, 4, 8)),
        *({"size": 4, "p": p} for p in (2, 3)),
        *({"size": 4, "scale": scale} for scale in (0.5, 3)),
        *({"size": 4, "law": law} for law in ("uniform", "exponential")),
    ),
    **settings(
        collinear,
        *({"gap": gap} for gap in (0.001, 0.1, 0.5)),
        {"gap": 0.1, "copies": 4},
        {"gap": 0.1, "bend": np.square},
        {"gap": 0.1, "law": "lognormal"},
    ),
    **settings(
        visits,
        *({"count": 40, "size": 4, "trend": trend} for trend in (0.15, 0.25, 0.35, 0.7)),
        {"count": 60, "size": 2, "trend": 0.7},
        {"count": 10, "size": 30, "jumps": 0.5},
        *({"count": 40, "size": size, "trend": 0.7, "cure": "visit"} for size in (2, 4)),
        {"count": 40, "size": 6, "jumps": 1, "cure": "visit"},
        *(
            {"count": count, "size": size, "memory": 1, "cure": cure}
            for count, size in ((40, 4), (15, 8))
            for cure in ("", "visit", "change")
        ),
        {"count": 20, "size": 10, "memory": 0.5},
    ),
    **settings(
        clusters,
        *({"count": 20, "size": 20, "spread": spread} for spread in (0.2, 0.35, 1)),
        {"count": 60, "size": 5, "spread": 0.5, "doses": 60},
        {"count": 20, "size": 20, "spread": 1, "cure": "means"},
    ),
}
SOUND = {
    **settings(
        linked,
        *({"count": 240 // size, "size": size, "correlation": 0.0} for size in (2, 4, 40)),
        *({"count": 240 // size, "size": size, "correlation": 0.9} for size in (2, 4, 40)),
        {"count": 60, "size": 4, "correlation": 0.5, "columns": 6},
        *({"count": 60, "size": size, "correlation": 0.6, "covariates": 1} for size in (2, 5)),
    ),
    **settings(clusters, {"count": 20, "size": 20, "spread": 0}),
}


def outcomes(name, design, samples, n_resamples):
    """Return, for each sample, whether it is rejected and whether it has one of the notes."""
    rng, pairs = generator(name), []
    for _ in range(samples):
        x, given = design(rng)
        options = {"method": "permutation", "n_resamples": n_resamples, "max_order": 2, "rng": rng}
        result = dg.independence_test(x, given=given, **options)
        pairs.append((result.pvalue <= 0.05, bool(NOTES.search(" ".join(result.notes)))))
    return np.transpose(pairs)


def at_most(bound, hits):
    return flagged(percent(hits), hits.mean() <= bound + 2 * standard_error(bound, len(hits)))


def misleading(samples=400, only=""):
    header(f"{samples} samples", "rejected, %", "with a note", "rejected without one")
    for name in matching(only, MISLEADING):
        rejected, noted = outcomes(name, MISLEADING[name], samples, 39)
        row(name, percent(rejected), percent(noted), at_most(MOST_SILENT, rejected & ~noted))


def sound(samples=400, only=""):
    header(f"{samples} samples", "with a note, %")
    for name in matching(only, SOUND):
        row(name, at_most(MOST_NOTED, outcomes(name, SOUND[name], samples, 1)[1]))


def pairs(samples=400):
    header(f"strata x rows, {samples} samples", "power, %")
    for count, size, correlation in (60, 2, 0.35), (30, 4, 0.3), (12, 10, 0.25):
        design = functools.partial(linked, count=count, size=size, correlation=correlation)
        row(f"{count} x {size}", percent(outcomes("pairs", design, samples, 399)[0]))


if __name__ == "__main__":
    main(__doc__, {"misleading": misleading, "sound": sound, "pairs": pairs})
