"""Tables with a curve in each column."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import assemble
from fdaxr._edges.readers.cells import clean, read_labels, read_times
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.spool import Spool, as_array
from fdaxr._edges.readers.tables import Table, open_table
from fdaxr._edges.readers.wide import label_columns
from fdaxr._errors import InputError, listing


def _from_pattern(names: list[str], pattern: str) -> dict[str, Any]:
    """A regular expression with named groups, or a template such as ``{group}_{subject}``."""
    if "(?P<" not in pattern:
        parts = re.split(r"\{(\w+)\}", pattern)
        pattern = "".join(f"(?P<{p}>.+?)" if i % 2 else re.escape(p) for i, p in enumerate(parts))
    try:
        matches = [re.fullmatch(pattern, name, re.IGNORECASE) for name in names]
    except re.error as error:
        raise InputError(f"`pattern` is not valid ({error}). Try '{{group}}_{{id}}'.") from error
    if odd := [name for name, match in zip(names, matches, strict=True) if not match]:
        raise ambiguous(
            f"`pattern` does not fit {listing(odd)}.", "another pattern", option("ignore")
        )
    return dict(
        pd.DataFrame([match.groupdict() for match in matches if match], dtype=object).items()
    )


def _from_table(names: list[str], request: Request) -> dict[str, Any]:
    """A second table, in which one column lists the curves' names."""
    source = request.labels if isinstance(request.labels, pd.DataFrame) else Path(request.labels)
    table = open_table(source, replace(request, header=None, sheet=None, delimiter=None))
    frame, wanted = pd.concat(table.batches()), [name.casefold() for name in names]
    keys = [pd.Index([str(clean(cell)).casefold() for cell in frame[i]]) for i in frame.columns]
    best = max(
        frame.columns, key=lambda i: (len(set(wanted) & set(keys[i])), i not in table.unnamed)
    )
    if odd := [name for name in names if name.casefold() not in keys[best]]:
        raise ambiguous(
            f"The table of labels has no row for {listing(odd)}.",
            "a row for each",
            option("ignore"),
        )
    if not keys[best].is_unique:
        raise InputError(
            f"The table of labels lists {listing(keys[best][keys[best].duplicated()])} twice."
        )
    rows = frame.iloc[keys[best].get_indexer(wanted)]
    columns = label_columns(table, replace(request, ignore=()), set())
    return {name: rows[i] for name, i in columns.items()}


def read_columns(table: Table, request: Request, time: int) -> xr.DataArray:
    """One curve in each column but that of the times."""
    skipped = {time, *(table.find(name) for name in request.ignore)}
    skipped |= {i for i in table.unnamed if table.header and (i == 0 or table.is_blank(i))}
    columns = [table.find(name) for name in request.value]
    columns = columns or [i for i in range(len(table.names)) if i not in skipped]
    names = [table.names[i] for i in columns]
    if not names:
        raise InputError("The table has no column beside that of the times.")
    if request.labels is not None and len(set(names)) < len(names):
        raise InputError("Several columns have the same name, so a table cannot label them.")
    cells = {} if request.labels is None else _from_table(names, request)
    cells |= _from_pattern(names, request.pattern) if request.pattern else {}
    spelling = {name.casefold(): name for name in request.label_names}
    cells = {spelling.get(name.casefold(), name): own for name, own in cells.items()}
    if absent := [name for name in request.label_names if name not in cells]:
        raise ambiguous(
            f"The table was read as a curve in each column, and nothing gives their {absent[0]!r}.",
            option("pattern", f"{{{absent[0]}}}_{{id}}"),
            option("labels", "labels.csv"),
            option("layout"),
        )

    spool, points = Spool(request.scratch), []
    for batch in table.batches():
        spool.append(table.numbers.read(batch.iloc[:, columns], names))
        points += time_cells(batch, time, table)
    labels = {name: read_labels(own, name, request) for name, own in cells.items()}
    request.remarks.insert(0, "a curve in each column")
    times = read_times(points, request, table.numbers)
    data = assemble(as_array(spool.array(), True), times, labels, request, (), table.names[time])
    return data.assign_coords(curve=pd.Index(names, dtype=object))


def time_cells(batch: pd.DataFrame, column: int, table: Table) -> list[Any]:
    """The cleaned cells of the column of times, none of which may be empty."""
    cells = [clean(cell) for cell in batch[column].tolist()]
    if None in cells:
        row = batch.index[cells.index(None)]
        raise InputError(f"Row {row}, column {table.names[column]!r} is empty. Give it a time.")
    return cells
