"""Tables with a curve in each row."""

import collections
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.cells import looks_missing, looks_numeric, mostly_numeric, read_labels
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.spool import Spool, as_array
from fdaxr._edges.readers.tables import Table
from fdaxr._edges.readers.times import (
    NameForm,
    as_unit,
    names_time,
    read_times,
    respelled,
    split_name,
    unwrapped,
)
from fdaxr._errors import InputError, listing, warn

Series = dict[NameForm, list[int]]  # the columns whose names have one form
_BASELINE = re.compile(
    r"(base ?line|base|bl|pre|before|rest|initial|start|t_?zero|basal|fasting)([ _.-].*)?"
)
_ENDING = re.compile(r"(post|after|end|final|last|recovery|follow.?up)([ _.-].*)?")
_DAMAGED = re.compile(r"\d|^#.+[!?]$|^-?inf(inity)?$", re.IGNORECASE)


def label_columns(table: Table, request: Request, values: set[int]) -> dict[str, int]:
    """Every other column, under the caller's spelling of its name if there is one."""
    named = {name: table.find(name) for name in request.label_names}
    taken = values | set(named.values()) | {table.find(name) for name in request.ignore}
    for i, name in enumerate(table.names):
        if i not in taken and not table.is_blank(i):
            named.setdefault("group" if name.casefold() == "group" else name, i)
    return named


def name_series(table: Table, request: Request) -> Series:
    """Group the columns whose names hold a number or a date."""
    named = {
        table.find(name) for name in (*request.label_names, *request.ignore) if table.matches(name)
    }
    series = collections.defaultdict(list)
    for i, name in enumerate(respelled(table.header or ())):
        if i not in named and i not in table.unnamed and (part := split_name(name)):
            series[part.form].append(i)
    return series


def _stem(key: NameForm) -> str:
    return " ".join(filter(None, (part.strip("_.-:()[] ") for part in key)))


def _headerless(table: Table, request: Request) -> tuple[list[int], dict[str, int]]:
    """The UCR layout: a class, then the values."""
    columns = [i for i in range(len(table.names)) if not table.is_blank(i)]
    if blank := sorted(set(range(columns[0], columns[-1])) - set(columns)):
        names = listing(table.names[i] for i in blank)
        warn(f"Skipped the empty {names}; the points after it are numbered on.", request.warnings)
    named = {n: table.find(n) for n in (*request.label_names, *request.ignore) if table.matches(n)}
    labels = {name: i for name, i in named.items() if name not in request.ignore}
    columns = [i for i in columns if i not in named.values()]
    if not set(request.by) & set(labels):
        classes = read_labels(table.first[columns[0]], "group", None)
        distinct = len(pd.unique(classes))
        if (
            classes.dtype.kind == "f"
            or distinct > max(len(classes) * 0.75, 1)
            or len(request.by) > 1
        ):
            raise ambiguous(
                "The table has no header, and its first column does not look like class labels.",
                "a header row that names the columns",
                option("by", "column 2") + " with " + option("id", "column 1"),
            )
        labels[(*request.by, "group")[0]] = columns.pop(0)
    return columns, labels | {n: table.find(n) for n in request.label_names if n not in labels}


def _other_layout(table: Table) -> list[str]:
    """A way out, as one column of text makes curves in columns look like curves in rows."""
    return [option("layout", "columns")] if any(map(names_time, table.names)) else []


def _value_columns(table: Table, request: Request) -> tuple[list[list[int]], tuple[str, ...]]:
    """For each component, its columns; and the components' names."""
    series = name_series(table, request)
    if request.value:
        stems = collections.defaultdict(list)
        for key, run in series.items():
            stems[_stem(key)].append(run)
        found = [stems[_stem(NameForm(name.casefold()))] for name in request.value]
        if all(len(runs) == 1 for runs in found):
            return [runs[0] for runs in found], request.value
        return [[table.find(name) for name in request.value]], ()
    ranked = sorted(series, key=lambda key: -len(series[key]))
    if not ranked or len(series[ranked[0]]) < 2:
        raise ambiguous(
            f"No run of columns is named like time points (0, 1, ... or t0, t1, ...) among "
            f"{listing(table.names)}.",
            f"{option('id')}, {option('time')} and {option('value')} for a long table",
            f"{option('value')} for each column of values",
        )
    main = series[ranked[0]]
    for key in ranked[1:]:
        rival = len(series[key]) >= min(3, len(main)) or _stem(key) == _stem(ranked[0])
        if rival and mostly_numeric(table.first[series[key][0]]):
            raise ambiguous(
                f"Both {listing((table.names[i] for i in main), 3)} and "
                f"{listing((table.names[i] for i in series[key]), 3)} look like time points.",
                f"{option('value', _stem(ranked[0]) or '...')} for each prefix that holds curves",
                option("ignore"),
                *_other_layout(table),
            )
    named = {table.find(name) for name in (*request.label_names, *request.ignore)}
    # A damaged name at either end of the run would lose a point in silence. Column 0 may be a
    # saved row index.
    ends = [i for i in (main[0] - 1, main[-1] + 1) if 0 < i < len(table.names)]
    odd = {i for i in ends if looks_missing(table.names[i]) or _DAMAGED.search(table.names[i])}
    for i in sorted(odd.union(range(main[0], main[-1] + 1)) - set(main) - named):
        if mostly_numeric(table.first[i]):
            raise ambiguous(
                f"The column {table.names[i]!r} stands among the time points, but is not named "
                "like them.",
                "a corrected name",
                option("ignore", table.names[i]),
                *_other_layout(table),
            )
    return [main], ()


def _with_baseline(
    table: Table, request: Request, run: list[int], times: pd.Index
) -> tuple[list[int], pd.Index]:
    """A column such as Baseline just before the timed ones is time 0. Others get a warning."""
    named = {table.find(name) for name in (*request.label_names, *request.ignore)} | table.unnamed
    for i in sorted(
        set(range(max(run[0] - 3, 0), min(run[-1] + 2, len(table.names)))) - named - set(run)
    ):
        name, way_out = table.names[i], f"leave it out with {option('ignore', table.names[i])}"
        before = _BASELINE.fullmatch(name.casefold())
        if not (before or _ENDING.fullmatch(name.casefold())) or not mostly_numeric(table.first[i]):
            continue
        positive = times.dtype.kind in "iufm" and times.min() > times[0] * 0
        if before and not before[2] and i == run[0] - 1 and positive:
            warn(
                f"{name!r} was read as the time 0. If it is not, {way_out}, or name it in `by`.",
                request.warnings,
            )
            run, times = [i, *run], times.insert(0, times[0] * 0)
        else:
            warn(
                f"{name!r} was read as a label, not as a point of the curves. If it is a point, "
                f"name it by its time, like the others. If not, you may {way_out}.",
                request.warnings,
            )
    return run, times


def _time_axis(
    table: Table, request: Request, columns: list[list[int]], names: Sequence[str]
) -> Axis:
    header = respelled(table.header or ())
    times, *others = (
        read_times([header[i] for i in run], request, table.numbers) for run in columns
    )
    if not all(times.equals(other) for other in others):
        raise InputError(f"{listing(names)} must have the same time points, in the same order.")
    part = split_name(header[columns[0][0]])
    unit = (
        as_unit(part.form.suffix.strip("._ ") or None)
        if part and times.dtype.kind in "iuf"
        else None
    )
    if not request.value:
        columns[0], times = _with_baseline(table, request, columns[0], times)
    for row in table.further:
        if any(looks_numeric(row[i]) for i in columns[0]):
            warn(
                f"The row after the header ({listing((row[i] for i in columns[0]), 3)}) has no "
                "labels of a curve. It was taken for a second axis, and left out. To use it as the "
                "times, put it in the header.",
                request.warnings,
            )
    name = {"cm-1": "wavenumber", "nm": "wavelength", "hz": "frequency"}.get(unit or "")
    return Axis(
        unwrapped(times, np.arange(len(times)), request), name, unit and unit.replace("hz", "Hz")
    )


def read_rows(table: Table, request: Request) -> xr.DataArray:
    """One curve in each row, with labels in the other columns."""
    names: tuple[str, ...] = ()
    if table.header is None:
        run, labels = _headerless(table, request)
        columns = [run]
    else:
        columns, names = _value_columns(table, request)
    if len({len(run) for run in columns}) > 1 or not columns[0]:
        raise InputError(f"{listing(names)} must each have the same columns of time points.")
    time = Axis(pd.Index(np.arange(len(columns[0]))))
    if table.header is not None:
        if table.numbers.decimal is None:  # The values may show what the header's marks mean.
            with suppress(InputError):
                table.numbers.read(table.first[columns[0][:200]], table.names)
        time = _time_axis(table, request, columns, names)
        labels = label_columns(table, request, {i for run in columns for i in run})

    flat, parts = np.array(columns).T.ravel().tolist(), []
    spool, headings = Spool(request.scratch, table.expected_rows), [table.names[i] for i in flat]
    for batch in table.batches(flat, request):
        values = table.numbers.read(batch[flat], headings)
        spool.append(values.reshape(len(batch), len(columns[0]), len(columns)))
        parts.append(batch[list(labels.values())].copy())
    cells = pd.concat(parts)
    read = {name: read_labels(cells.iloc[:, j], name, request) for j, name in enumerate(labels)}
    request.remarks.insert(0, "a curve in each row" + ", no header" * (table.header is None))
    unit = table.common_unit(flat)
    if unit and (
        unit.casefold() in ("s", "ms", "min", "h", "nm") or unit.casefold() == time.unit
    ):  # That of the axis.
        time, unit = time._replace(unit=unit), None
    return assemble(as_array(spool.array()), time, read, request, names, unit)
