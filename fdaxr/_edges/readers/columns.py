"""Tables with a curve in each column, and files of one trial with a variable in each column."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.cells import Cell, clean, mostly_numeric
from fdaxr._edges.readers.headers import filled_on
from fdaxr._edges.readers.labels import as_labels, from_pattern, outside_labels
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.spool import Spool, as_array
from fdaxr._edges.readers.summaries import find_summaries
from fdaxr._edges.readers.tables import Table
from fdaxr._edges.readers.times import names_time, read_times, split_unit, unwrapped
from fdaxr._errors import InputError, listing

_AXES = {"x", "y", "z"}


def value_columns(table: Table, request: Request, time: int | None) -> list[int]:
    """All but the times, other axes and what is ignored."""
    skipped = {time, *(table.find(name) for name in request.ignore)}
    headed = {i for row in table.further for i, cell in enumerate(row) if cell is not None and i}
    skipped |= {i for i in table.unnamed - headed if table.header and (i == 0 or table.is_blank(i))}
    others = [i for i, n in enumerate(table.names) if names_time(n) or n.casefold() == "sub frame"]
    if others := [i for i in others if i not in skipped]:
        request.remarks.append(f"{listing(table.names[i] for i in others)} left out")
    columns = [i for i in range(len(table.names)) if i not in skipped and i not in others]
    if not columns:
        raise InputError("The table has no column beside that of the times.")
    return columns


def _chosen(table: Table, request: Request, columns: list[int]) -> list[int]:
    """The columns that `value` names, also by a further header row or by their first words."""
    chosen = []
    for name in request.value:
        key = name.casefold()
        found = table.matches(name) or [
            i
            for i in columns
            if table.names[i].casefold().startswith(f"{key} ")
            or any(str(row[i]).casefold() == key for row in table.further)
        ]
        chosen += found or [table.find(name)]
    return chosen or columns


def _read(
    table: Table, request: Request, time: int | None, columns: list[int]
) -> tuple[Spool, Axis]:
    """The values (points, columns), and the times."""
    spool = Spool(request.scratch, table.expected_rows)
    points, names = [], [table.names[i] for i in columns]
    for batch in table.batches(columns, request, time):
        spool.append(table.numbers.read(batch[columns], names))
        points += [] if time is None else time_cells(batch, time, table)
    if time is None:
        request.remarks.append("no column of times, so the rows are numbered")
        return spool, Axis(pd.Index(np.arange(spool.rows)))
    times = read_times(points, request, table.numbers)
    if table.body and table.body.restarts and not times.is_unique:
        raise table.body.several_blocks(table.body.restarts[0])
    name = None if time in table.unnamed else table.names[time]
    return spool, Axis(unwrapped(times, np.arange(len(times)), request), name, table.unit(time))


def read_trial(table: Table, request: Request, time: int | None) -> xr.DataArray:
    """One curve, whose components are the columns."""
    columns = _chosen(table, request, value_columns(table, request, time))
    if not request.value:
        columns = [i for i in columns if mostly_numeric(table.first[i])] or columns
    spool, times = _read(table, request, time, columns)
    names = [split_unit(table.names[i])[0] for i in columns]
    return assemble(spool.array()[None], times, {}, request, names, table.common_unit(columns))


def _headings(table: Table, columns: list[int]) -> list[str]:
    """The columns' names, without the numbers that R and pandas add to those that repeat."""
    header = filled_on(table.header) if table.header and table.further else table.names
    names = [table.names[i] if header[i] is None else str(header[i]) for i in columns]
    known = set(names)
    return [
        m[1] if (m := re.fullmatch(r"(.+)\.\d+", name)) and m[1] in known else name
        for name in names
    ]


def _further(
    table: Table, columns: list[int], time: int | None
) -> tuple[dict[str, pd.Series], list[str]]:
    """The labels in further rows of the header, and each column's component if they name one."""
    labels, parts = {}, []
    visual3d = bool(table.further) and str(table.further[-1][0]).casefold() == "item"
    for number, row in enumerate(table.further, start=2):
        cells = [filled_on(row)[i] for i in columns] if None in row else [row[i] for i in columns]
        if len(set(cells)) > 1 and (visual3d or {str(cell).casefold() for cell in cells} <= _AXES):
            parts.append(cells)
        elif not visual3d:
            corner = None if time is None else row[time]
            named = isinstance(corner, str) and not names_time(corner)
            labels[str(corner) if named else f"header_{number}"] = pd.Series(cells, dtype=object)
    return labels, [" ".join(map(str, words)) for words in zip(*parts, strict=True)]


def read_columns(table: Table, request: Request, time: int | None) -> xr.DataArray:
    """One curve in each column but that of the times."""
    columns = _chosen(table, request, value_columns(table, request, time))
    if request.pattern:  # A column that does not fit gets a question, whatever it is called.
        from_pattern(_headings(table, columns), request.pattern)
    summaries = find_summaries({"name": np.array(_headings(table, columns), object)}, request)
    columns = columns if summaries is None else np.array(columns)[~summaries].tolist()
    names, (cells, parts) = _headings(table, columns), _further(table, columns, time)
    components = list(dict.fromkeys(parts))
    if components:  # Each curve has a column for each component.
        places = [[j for j, part in enumerate(parts) if part == name] for name in components]
        if any([names[j] for j in at] != [names[j] for j in places[0]] for at in places):
            raise ambiguous(f"Not every curve has all of {listing(components)}.", option("value"))
        columns = [columns[j] for of_curve in zip(*places, strict=True) for j in of_curve]
        names, cells = (
            [names[j] for j in places[0]],
            {n: c.iloc[places[0]] for n, c in cells.items()},
        )
    repeated = len(set(names)) < len(names)
    if (
        time is not None
        and time not in table.unnamed
        and table.further
        and not names_time(table.names[time])
    ):
        cells[table.names[time]] = pd.Series(names, dtype=object)  # The corner names the first row.
    cells |= outside_labels({"name": names}, len(names), request)
    cells |= from_pattern(names, request.pattern) if request.pattern else {}
    absent = [
        name for name in request.label_names if name.casefold() not in map(str.casefold, cells)
    ]
    if (
        request.labels is None
        and request.pattern is None
        and "group" not in map(str.casefold, cells)
    ):
        grouping = [
            n for n, c in cells.items() if n.startswith("header_") and 1 < c.nunique() <= len(c) / 2
        ]
        if repeated or len(grouping) == 1:
            name = absent.pop(0) if absent else "group"
            headed = repeated and (not grouping or len(set(names)) <= cells[grouping[0]].nunique())
            cells[name] = pd.Series(names, dtype=object) if headed else cells.pop(grouping[0])
            request.remarks.append(f"the columns are headed by their {name!r}")
    if absent:
        raise ambiguous(
            f"The table was read as a curve in each column, and nothing gives their {absent[0]!r}.",
            option("pattern", f"{{{absent[0]}}}_{{id}}"),
            option("labels", "labels.csv"),
            option("layout"),
        )
    spool, times = _read(table, request, time, columns)
    request.remarks.insert(0, "a curve in each column")
    values = (
        as_array(spool.array(), True).reshape(len(names), len(components) or 1, -1).swapaxes(1, 2)
    )
    data = assemble(
        values, times, as_labels(cells, request), request, components, table.common_unit(columns)
    )
    return (
        data
        if repeated or len(data) < len(names)
        else data.assign_coords(curve=pd.Index(names, dtype=object))
    )


def time_cells(batch: pd.DataFrame, column: int, table: Table) -> list[Cell]:
    """The cleaned cells of the column of times, none of which may be empty."""
    cells = [clean(cell) for cell in batch[column].tolist()]
    if None in cells:
        row = batch.index[cells.index(None)]
        raise InputError(f"Row {row}, column {table.names[column]!r} is empty. Give it a time.")
    return cells
