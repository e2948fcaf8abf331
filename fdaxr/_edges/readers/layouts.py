"""Tell the layout of a table, and read it."""

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.cells import clean, looks_numeric, mostly_numeric
from fdaxr._edges.readers.columns import read_columns
from fdaxr._edges.readers.labels import join_labels
from fdaxr._edges.readers.long import read_long
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.tables import Table
from fdaxr._edges.readers.times import names_time
from fdaxr._edges.readers.wide import name_series, read_rows
from fdaxr._errors import listing
from fdaxr._labelled.inputs.dependence import names_subjects


def time_columns(table: Table, request: Request) -> list[int]:
    """Those that may hold the time points."""
    if request.time:
        return [table.find(request.time)]
    named = {i for name in (*request.label_names, *request.ignore) for i in table.matches(name)}
    found = [i for i, name in enumerate(table.names) if names_time(name) and i not in named]
    if len(found) == 2 and "frame" in (names := [table.names[i].casefold() for i in found]):
        del found[names.index("frame")]  # It only counts the rows.
    # Below a header of several rows, the first column may have no name, or that of a row.
    first = [clean(cell) for cell in table.first[0].tolist()]
    counts = all(map(looks_numeric, first)) and len(set(first)) == len(first)
    return found or [0] * (bool(table.further) and counts and not _has_series(table, request))


def _has_series(table: Table, request: Request) -> bool:
    series = name_series(table, request)
    return any(
        len(run) >= 3 and form.prefix in ("", "t", "x", "date") for form, run in series.items()
    )


def _names_curves(table: Table, request: Request, times: list[int]) -> bool:
    """Whether `pattern` or `labels` is about the names of the columns."""
    if times:
        cells = [clean(cell) for cell in table.first[times[0]].tolist()]
        restarts = table.body is not None and bool(table.body.restarts)
        return (len(set(cells)) == len(cells) or restarts) and not (
            request.id and all(map(table.matches, request.id))
        )
    numeric = all(mostly_numeric(table.first[i]) for i in range(min(len(table.names), 20)))
    return numeric and table.header is not None and not _has_series(table, request)


def find_layout(table: Table, request: Request, times: list[int]) -> str:
    """The layout that was asked for, or the only one that fits."""
    if request.layout != "auto":
        return request.layout
    outside = request.labels is not None or request.pattern is not None
    if outside and _names_curves(table, request, times):
        return "columns"
    named = {i for name in (*request.label_names, *request.ignore) for i in table.matches(name)}
    cells = [clean(cell) for cell in table.first[times[0]].tolist()] if times else []
    others = set(range(min(len(table.names), 100))) - named - table.unnamed - set(times)
    has_labels = any(
        set(table.matches(name)) - set(times) for name in (*request.label_names, "group")
    )
    has_labels |= not all(mostly_numeric(table.first[i]) for i in others)
    has_labels |= len(table.names) < 6 and any(names_subjects(table.names[i]) for i in others)
    restarts = table.body is not None and bool(table.body.restarts)
    headed = len(table.names) > 3 and 2 * len(set(table.names)) <= len(table.names)
    if not has_labels and ((times and (len(set(cells)) == len(cells) or restarts)) or headed):
        return "columns"
    points = max(map(len, name_series(table, request).values()), default=0)
    return "long" if request.time or (times and points < 3) else "rows"


def only_time(table: Table, times: list[int]) -> int:
    """The one column of times."""
    if len(times) != 1:
        raise ambiguous(f"Which of {listing(table.names)} holds the time points?", option("time"))
    return times[0]


def read_table(table: Table, request: Request) -> xr.DataArray:
    """Curves with all their labels."""
    times = time_columns(table, request)
    layout = find_layout(table, request, times)
    if layout == "columns":
        if not times and _first_column_counts(table):
            only_time(table, times)
        return read_columns(table, request, only_time(table, times) if times else None)
    outside = request.labels is not None or request.pattern is not None
    absent = [name for name in request.label_names if outside and not table.matches(name)]
    inner = request.without_labels(absent)
    data = (
        read_rows(table, inner)
        if layout == "rows"
        else read_long(table, inner, only_time(table, times))
    )
    return join_labels(data, request)


def _first_column_counts(table: Table) -> bool:
    """Whether the first column rises in even steps under a name of its own, as times do."""
    values = pd.to_numeric(table.first[0], errors="coerce").to_numpy(float, na_value=np.nan)
    steps = np.diff(values)
    return (
        0 not in table.unnamed
        and len(steps) > 1
        and bool(steps[0] and np.allclose(steps, steps[0], rtol=0.02))
    )
