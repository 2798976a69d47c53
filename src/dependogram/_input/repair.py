"""One error for all that is wrong with a table, which ends with a call that would work.

A table is read in steps, and each stops at its own kind of fault. So when a public function refuses
a table, the call is mended and tried again, as its author would do, until the table is accepted.
The errors on the way are reported together. The trials stop before any statistic is computed.
"""

from __future__ import annotations

import contextvars
import functools
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from .containers import ColumnError, RawTable, error_for, library_of, split_table
from .options import find_columns

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# "omit" keeps every statistic and is quicker, so it is advised if it loses at most this share of
# the rows. Beyond that, "pairwise" has noticeably more power.
_SMALL_LOSS = 0.1

_is_trial = contextvars.ContextVar("is_trial", default=False)


class Repair(NamedTuple):
    """What would get a call past an error: dropping ``columns``, or else another ``nan_policy``."""

    columns: tuple[Hashable, ...] = ()
    dates: tuple[Hashable, ...] = ()  # those of the columns that could be an index instead
    incomplete_share: float = 1.0  # of the rows, if the fault is their gaps


def with_repair(error: Exception, repair: Repair) -> Exception:
    """Attach to a built-in error what `lists_every_fault` should try next."""
    vars(error)["repair"] = repair
    return error


def refuse(faults: Sequence[tuple[Hashable, ColumnError]]) -> None:
    """Raise the error for these faults, if there are any. Dropping their columns would mend it."""
    if faults:
        dates = tuple(label for label, fault in faults if fault.in_text.startswith("dates"))
        raise with_repair(error_for(faults), Repair(tuple(label for label, _ in faults), dates))


class _AcceptedError(Exception):
    """Ends a trial call whose table has been accepted. Its message is any further advice."""


def end_trial(advice: str = "") -> None:
    """Stop here if this call is only a trial. It comes after the checks and before the work.

    The error will pass the ``advice`` on, if it would otherwise take yet another call to learn it.
    """
    if _is_trial.get():
        raise _AcceptedError(advice)


def lists_every_fault(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a public function of a table ``x`` report all its faults at once.

    If it takes nothing else by position, it shows the right call to someone who passes two tables.
    """
    name, takes_one = function.__name__, function.__code__.co_argcount == 1

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if takes_one and len(args) > 1:
            raise TypeError(
                f"{name} takes one table, with a column for each variable, and its options by "
                f"keyword.{_for_two_tables(name, *args[:2])}"
            )
        try:
            return function(*args, **kwargs)
        except (TypeError, ValueError) as error:
            if hasattr(error, "repair"):
                options = dict(inspect.signature(function).bind(*args, **kwargs).arguments)
                x = options.pop("x")
                error.args = (_describe(_Call(function, x, split_table(x), options, (error,))),)
            raise

    return checked


def _for_two_tables(name: str, x: Any, y: Any) -> str:
    """Show the call that tests ``x`` against ``y``, and not their columns one by one."""
    try:
        p, q = (len(split_table(table).labels) for table in (x, y))
    except (TypeError, ValueError):  # the second is an option
        return ""
    if p == q == 1:
        stacked = f"{name}(np.column_stack([x, y]))"
        return f" For two arrays, call {stacked} or {name}({{'x': x, 'y': y}})."
    if q == 1:
        return " To test y against the columns of X, call independence_test(X, target=y)."
    return (
        " To test the columns of X against those of Y, call "
        f"independence_test(np.column_stack([X, Y]), groups=[range({p}), range({p}, {p + q})])."
    )


@dataclass(frozen=True)
class _Call:
    """A call of a public function, less some columns of its table, and how it has fared."""

    function: Callable[..., Any]
    x: Any
    table: RawTable
    options: Mapping[str, Any]
    errors: tuple[Exception, ...]  # that were met in mending it
    dropped: tuple[Hashable, ...] = ()
    index: Hashable = None  # the column of dates that becomes the index of a series, if any
    works: bool = False
    advice: str = ""  # from `end_trial`, if it works

    def without(self, error: Exception) -> _Call | None:
        """Leave out the faulty columns, or else a ``method`` or ``null`` that the error speaks of.

        Return None if there is nothing to leave out, or if it is a covariate or the target.
        """
        if (repair := vars(error).get("repair")) is None:
            blamed = [name for name in ("method", "null") if f"{name}=" in str(error)]
            options = {name: value for name, value in self.options.items() if name not in blamed}
            return replace(self, options=options) if len(options) < len(self.options) else None
        labels, options = self.table.labels, dict(self.options)
        left, dropped = set(labels) - {*self.dropped, self.index}, (*self.dropped, *repair.columns)
        if not repair.columns or not left.issuperset(repair.columns):
            return None
        # Positions would shift, so references to columns become labels.
        for option in "given", "target":
            if _names_columns(value := options.get(option)):
                named = _by_label(value, labels, option)
                if set(named) & set(dropped):
                    return None
                options[option] = named[0] if option == "target" else named
        if (groups := options.get("groups")) is not None:
            options["groups"] = _groups_without(groups, self.table, dropped)
        options.pop("null", None)  # it was simulated for another number of columns
        index = self.index
        if index is None and repair.dates and "max_lag" in options and _is_frame(self.x):
            index = repair.dates[0]
        dropped = tuple(dict.fromkeys(label for label in dropped if label != index))
        return replace(self, options=options, dropped=dropped, index=index)

    @property
    def keeps_index(self) -> bool:
        """Whether ``given`` names a level of the frame's index, which must then stay."""
        given: Any = self.options.get("given")
        return _names_columns(given) and not set(given) <= set(self.table.labels)

    def tried(self) -> _Call:
        """Make the call as far as `end_trial`, and record how it fares."""
        x, (labels, columns, *_) = self.x, self.table
        if _is_frame(x):
            x = x.drop(columns=list(self.dropped))
            x = x if self.index is None else x.set_index(self.index, append=self.keeps_index)
        elif self.dropped:
            kept = [j for j, label in enumerate(labels) if label not in self.dropped]
            x = RawTable([labels[j] for j in kept], [columns[j] for j in kept])
        token = _is_trial.set(True)
        try:
            self.function(x, **self.options)
        except _AcceptedError as accepted:
            return replace(self, works=True, advice=str(accepted))
        except (TypeError, ValueError) as error:
            return replace(self, errors=(*self.errors, error))
        finally:
            _is_trial.reset(token)
        return replace(self, works=True)

    def code(self) -> str | None:
        """Write the call in Python, unless the way to drop a column of ``x`` is not known."""
        table = _dropping(self.x, self.table, list(self.dropped)) if self.dropped else "x"
        if table is None:
            return None
        if self.index is not None:
            table += f".set_index({self.index!r}{', append=True' if self.keeps_index else ''})"
        options = (f"{k}={repr(v) if _is_literal(v) else k}" for k, v in self.options.items())
        return f"dg.{self.function.__name__}({', '.join([table, *options])})"


def _describe(call: _Call) -> str:
    """List the faults of a call that failed, and end with a call that has none."""
    call = _dropping_faulty_columns(call)
    repair = vars(call.errors[-1]).get("repair")
    if not call.works and repair is not None and not repair.columns:
        call = _with_policy_for_gaps(call, repair.incomplete_share)
    lines = [f"{'' if hasattr(e, 'repair') else 'That would not be all: '}{e}" for e in call.errors]
    if call.advice and call.index is None:  # it quotes the index of x as it was passed
        lines.append(f"Note also that {call.advice}")
    if call.works and (code := call.code()):
        lines += [f"This call would work, with x for your table:\n    {code}"]
    return "\n".join(dict.fromkeys(lines))


def _dropping_faulty_columns(call: _Call) -> _Call:
    """Leave out columns and methods until a call that was tried works, or cannot be mended."""
    try:
        while not call.works and (mended := call.without(call.errors[-1])):
            call = mended.tried()
    except (TypeError, ValueError) as wrong_reference:
        return replace(call, errors=(*call.errors, wrong_reference))
    return call


def _with_policy_for_gaps(call: _Call, incomplete_share: float) -> _Call:
    """Try each ``nan_policy`` that keeps going, and take the one that loses the fewest columns."""
    attempts = []
    options = {name: value for name, value in call.options.items() if name != "null"}
    for policy in ("omit", "pairwise") if incomplete_share <= _SMALL_LOSS else ("pairwise", "omit"):
        mended = replace(call, options=options | {"nan_policy": policy})
        attempts.append(attempt := _dropping_faulty_columns(mended.tried()))
        if attempt.errors == call.errors:
            return attempt
    working = [attempt for attempt in attempts if attempt.works]
    return min(working, key=lambda attempt: len(attempt.dropped), default=call)


def _groups_without(groups: Any, table: RawTable, dropped: Iterable[Hashable]) -> Any:
    """Write ``groups`` by label, less the dropped columns and the groups that they leave empty."""
    kept = {}
    for name, group in groups.items() if isinstance(groups, Mapping) else enumerate(groups):
        members = (table.labels[j] for j in find_columns(group, table.labels, f"Group {name!r}"))
        if remaining := [label for label in members if label not in dropped]:
            kept[name] = remaining
    return kept if isinstance(groups, Mapping) else list(kept.values())


def _by_label(references: Any, labels: Sequence[Hashable], option: str) -> list[Hashable]:
    """Turn positions into labels. Text stays as it is, since it may name a level of the index."""
    items = references if isinstance(references, list | tuple | range) else [references]
    if isinstance(references, tuple) and references in labels:
        return [references]
    return [
        k if isinstance(k, str) else labels[find_columns([k], labels, option)[0]] for k in items
    ]


def _names_columns(given: Any) -> bool:
    """Say whether ``given`` is made of plain labels or positions, rather than of covariates."""
    return given is not None and not isinstance(given, Mapping) and _is_literal(given)


def _is_frame(x: Any) -> bool:
    """Say whether ``x`` is a pandas frame, whose index a trial must keep."""
    return library_of(x) == "pandas" and x.ndim == 2


def _is_literal(value: Any) -> bool:
    """Say whether Python would read the `repr` of a value back."""
    if type(value) is dict:
        return _is_literal(list(value.items()))
    if type(value) in (list, tuple):
        return all(map(_is_literal, value))
    return value is None or type(value) in (str, int, float, bool, range)


def _dropping(x: Any, table: RawTable, labels: list[Hashable]) -> str | None:
    """Write the code that takes these columns out of ``x`` and leaves the others their labels."""
    library, width = library_of(x), len(table.labels)
    positions = [j for j, label in enumerate(table.labels) if label in labels]
    if library in ("pandas", "dask") and hasattr(x, "columns"):
        return f"x.drop(columns={labels if _is_literal(labels) else f'x.columns[{positions}]'})"
    if library == "xarray" and not isinstance(x, Mapping):
        return f"x.drop_isel({{{x.dims[-1]!r}: {positions}}})"
    if method := {"polars": "drop", "pyarrow": "drop_columns", "xarray": "drop_vars"}.get(library):
        return f"x.{method}({labels})"
    if isinstance(x, Mapping):
        return f"{{k: x[k] for k in x if k not in {labels}}}"
    if getattr(getattr(x, "dtype", None), "names", None):
        return f"x[{[label for label in table.labels if label not in labels]}]"
    if isinstance(x, np.ndarray | list | tuple) and isinstance(table.labels, range):
        column = "x[:, j]" if isinstance(x, np.ndarray) else "[row[j] for row in x]"
        return f"{{j: {column} for j in range({width}) if j not in {positions}}}"
    return None
