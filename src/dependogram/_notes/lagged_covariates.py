"""The note on a covariate that series follow at other lags than the one that is taken out.

Two series that follow one covariate after different delays look as if one led the other. So each
adjusted series is regressed on the covariate's other lags, by forward selection. A partial
covariance is compared with its values under every rotation, which allows for the memory of both.
A trend or a season is alike under rotation, and so is never named.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy import fft, special

from .._designs.covariates.conditioning import normal_scores_of
from .._input.series import TimedTable
from .._types import FloatArray
from .._words import agreeing, join_words, named

# Lags are searched each way up to twice max_lag, since a link sees the difference of two delays.
# The search is widened to the fewest lags, and then cut to the share of the rows and the most lags.
_FEWEST_LAGS, _SHARE_OF_ROWS, _MOST_LAGS = 12, 1 / 8, 200
# The chance that a series is found to follow a lag of some covariate, if it follows none.
_FALSE_ALARM = 0.01
# At most this many lags are named for a series, and this many levels of a covariate are examined.
_MOST_NAMED, _LEVELS = 4, 3
# A lag repeats those that are chosen if they leave it under this share of its variance.
_REPEATED = 0.01


def on_other_lags(
    scores: Sequence[FloatArray], data: TimedTable, max_lag: int, *, shared: bool
) -> tuple[str, str]:
    """Name a covariate that a series follows at other lags, or if ``shared`` that two of them do.

    Return the note, and why no leader can be named. Both are "" if there is no such covariate.
    """
    functions = dict(_functions(data))
    reach = min(max(2 * max_lag, _FEWEST_LAGS), int(_SHARE_OF_ROWS * data.table.n), _MOST_LAGS)
    if not (n_tests := 2 * reach * sum(map(len, functions.values()))):
        return "", ""
    critical = -special.ndtri(_FALSE_ALARM / 2 / n_tests / max(len(scores) - 1, 1))
    spectra = [_spectrum(x) for x in scores]
    for label, of_covariate in functions.items():
        lags = [
            {k for z in of_covariate for k in _lags_followed(x, z, data.table.n, reach, critical)}
            for x in spectra
        ]
        if len(series := [j for j, of_series in enumerate(lags) if of_series]) > shared:
            name = "the covariate" if label == "given" else repr(label)
            follow = agreeing(len(series), "depends", "depend")
            cause = f"{named(data.table.labels, series)} {follow} on {name} at other lags"
            shifts = join_words(f"shift({lag})" for lag in sorted(set().union(*lags)))
            return (
                f"Only the value of {name} at the same time was allowed for, but {cause}. That "
                f"alone can make a lag significant. To test what remains, add its {shifts} to "
                "given, as pandas shifts rows in time order (within any sites), and pass "
                "nan_policy='omit'."
            ), cause
    return "", ""


def _functions(data: TimedTable) -> Iterator[tuple[Hashable, list[FloatArray]]]:
    """Yield each covariate with the spectra of its score and its size, or of its first levels."""
    if (table := data.covariates) is None:
        return
    for j, (keys, is_known) in enumerate(zip(table.columns, table.present, strict=True)):
        if table.labels[j] in data.timeline.site_labels:
            continue
        if table.nominal[j]:
            functions = [keys == level for level in range(min(keys.max(), _LEVELS))]
        else:
            scores = normal_scores_of(keys)
            functions = [scores, np.abs(scores)]
        placed = np.full((len(functions), table.n), np.nan)
        placed[:, is_known] = np.reshape(functions, (len(functions), len(keys)))
        yield table.labels[j], [_spectrum(values) for values in placed]


def _spectrum(x: FloatArray) -> FloatArray:
    """Return the Fourier transform of a centred series, with zeros at its gaps."""
    return np.asarray(fft.rfft(np.nan_to_num(x - np.nanmean(x))))


def _lags_followed(x: FloatArray, z: FloatArray, n: int, reach: int, critical: float) -> list[int]:
    """Select the lags k at which z[t − k] adds to z[t] in predicting x[t], given their spectra."""
    lags, cross = np.arange(-reach, reach + 1), x * z.conj()
    crosses, apart = fft.irfft(cross, n)[lags], lags - lags[:, None]
    gram, rotated = (fft.irfft(np.abs(s) ** 2, n)[apart] for s in (z, cross / n**0.5))
    # Each row is a lag, less its regression on those chosen, as a combination of all the lags.
    weights, chosen = np.eye(len(lags)), [reach]
    while len(chosen) <= _MOST_NAMED and gram[0, 0] > 0:
        covariances = weights @ (gram @ (last := weights[chosen[-1]]))
        weights = weights - np.outer(covariances / covariances[chosen[-1]], last)
        is_new = ((weights @ gram) * weights).sum(axis=1) > _REPEATED * gram[0, 0]
        variances = ((weights @ rotated) * weights).sum(axis=1)
        squares = (weights @ crosses) ** 2 / np.where(is_new & (variances > 0), variances, np.inf)
        if squares.max() < critical**2:
            break
        chosen.append(int(squares.argmax()))
    return [k - reach for k in chosen[1:]]
