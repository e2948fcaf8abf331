"""Tables with a curve in each row."""

import collections
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import assemble
from fdaxr._edges.readers.cells import (
    looks_missing,
    mostly_numeric,
    read_labels,
    read_times,
    split_name,
)
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.spool import Spool, as_array
from fdaxr._edges.readers.tables import Table
from fdaxr._errors import InputError, listing, warn

Series = dict[tuple[str, str], list[int]]  # the columns whose names share a prefix and a suffix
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
    for i, name in enumerate(table.header or ()):
        if i not in named and i not in table.unnamed and (part := split_name(name)):
            series[part[0]].append(i)
    return series


def _stem(key: tuple[str, str]) -> str:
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


def _value_columns(table: Table, request: Request) -> tuple[list[list[int]], tuple[str, ...]]:
    """For each component, its columns; and the components' names."""
    series = name_series(table, request)
    if request.value:
        stems = collections.defaultdict(list)
        for key, own in series.items():
            stems[_stem(key)].append(own)
        found = [stems[_stem((name.casefold(), ""))] for name in request.value]
        if all(len(own) == 1 for own in found):
            return [own[0] for own in found], request.value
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
            )
    return [main], ()


def read_rows(table: Table, request: Request) -> xr.DataArray:
    """One curve in each row, with labels in the other columns."""
    names: tuple[str, ...] = ()
    if table.header is None:
        own, labels = _headerless(table, request)
        columns = [own]
    else:
        columns, names = _value_columns(table, request)
        labels = label_columns(table, request, {i for own in columns for i in own})
    if len({len(own) for own in columns}) > 1 or not columns[0]:
        raise InputError(f"{listing(names)} must each have the same columns of time points.")

    flat, spool, parts = np.array(columns).T.ravel(), Spool(request.scratch), []
    headings = [table.names[i] for i in flat]
    for batch in table.batches():
        values = table.numbers.read(batch.iloc[:, flat], headings)
        spool.append(values.reshape(len(batch), len(columns[0]), len(columns)))
        parts.append(batch.iloc[:, list(labels.values())].copy())
    times: Any = pd.Index(np.arange(len(columns[0])))
    if table.header is not None:
        times, *others = (
            read_times([table.header[i] for i in own], request, table.numbers) for own in columns
        )
        if not all(times.equals(other) for other in others):
            raise InputError(f"{listing(names)} must have the same time points, in the same order.")
    cells = pd.concat(parts)
    read = {name: read_labels(cells.iloc[:, j], name, request) for j, name in enumerate(labels)}
    request.remarks.insert(0, "a curve in each row" + ", no header" * (table.header is None))
    return assemble(as_array(spool.array()), times, read, request, names)
