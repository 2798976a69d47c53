"""What the validations share: the command line, tables, rates, and the stages of a test."""

import argparse
import contextlib
import inspect
import re
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from dependogram._api.sample import read_sample, read_series
from dependogram._kernels import kernel_named
from dependogram._null.choice import EXACT_METHODS, choose_null
from dependogram._null.parts import Parts
from dependogram._null.replicates import Resampling
from dependogram._null.specification import Specification
from dependogram._null.stages import replicator_and_combiner
from dependogram._parallel.runner import Runner

OPTIONS = {
    "samples": (int, "the number of samples in each setting"),
    "scale": (float, "multiplies each setting's number of samples"),
    "rows": (int, "the number of rows in a sample"),
    "only": (str, "a regular expression: run the settings whose names match it"),
    "workers": (int, "the number of processes; by default one for each core"),
}
# The settings that `matching` has let through.
_matched = []


def main(description, checks):
    """Run the checks that the command line names, or all; exit with 1 if one returns False.

    ``checks`` maps names to functions. Each is given those of the `OPTIONS` that it has a parameter
    for, and that are on the command line.
    """
    takes = {name: inspect.signature(check).parameters for name, check in checks.items()}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checks", nargs="*", metavar="check", help=", ".join(checks))
    for option, (kind, text) in OPTIONS.items():
        if any(option in parameters for parameters in takes.values()):
            parser.add_argument(f"--{option}", type=kind, default=argparse.SUPPRESS, help=text)
    given = vars(parser.parse_args())
    names = given.pop("checks") or list(checks)
    if unknown := [name for name in names if name not in checks]:
        parser.error(f"there is no check {unknown[0]!r}; choose from {', '.join(checks)}")
    if unused := [option for option in given if not any(option in takes[name] for name in names)]:
        parser.error(f"--{unused[0]} does not apply to {', '.join(names)}")
    outcomes = [
        checks[name](**{option: value for option, value in given.items() if option in takes[name]})
        for name in names
    ]
    if "only" in given and not _matched:
        parser.error(f"no setting matches {given['only']!r}")
    sys.exit(0 if all(outcome is None or outcome for outcome in outcomes) else 1)


def matching(pattern, settings, name=str):
    """List the settings whose names match a regular expression."""
    kept = [setting for setting in settings if re.search(pattern, name(setting))]
    _matched.extend(kept)
    return kept


@contextlib.contextmanager
def mapper(workers):
    """Give a `map` that runs on so many processes."""
    if workers == 1:
        yield map
    else:
        with ProcessPoolExecutor(workers) as pool:
            yield pool.map


def generator(name, *numbers):
    """Return a generator for one setting, whose draws do not depend on which others are run."""
    return np.random.default_rng([zlib.crc32(str(name).encode()), *numbers])


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def flagged(text, passed):
    """Mark a cell whose result is outside its bounds."""
    return text if passed else f"{text} **outside**"


def standard_error(share, count):
    return (share * (1 - share) / count) ** 0.5


def percent(hits):
    """Write the share of true values, and its standard error, as percentages."""
    share = np.mean(hits)
    return f"{100 * share:.1f} ± {100 * standard_error(share, len(hits)):.1f}"


# The public functions draw a null for each sample. These private stages let thousands of samples
# with the same margins share one.


def specified(x, kernel="cvm", ties="midrank", max_order=None, groups=None, max_lag=None):
    """Return the test that a public function would make of a table, and the table's arrangement."""
    read, shape = (read_sample, groups) if max_lag is None else (read_series, max_lag)
    sample = read(x, shape, kernel_named(kernel, ties), "raise", Runner())
    return Specification.requested(sample.design, "T", max_order), sample.orders


def chosen_null(test, method, count=1999):
    """Return the choice of null that a test gets under ``method``."""
    parts = Parts(test, None, 0.05, Runner(), is_exact=method in EXACT_METHODS)
    return choose_null(parts, method, count)


def resampled_null(test, method, count, rng, workers=1):
    """Draw a null that gives the p-values of any sample with this test's margins."""
    choice, resampling = chosen_null(test, method, count), Resampling(count, rng, Runner(workers))
    return resampling.null_to_reuse(*replicator_and_combiner(choice, resampling))
