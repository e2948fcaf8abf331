"""Tables with one observation in each row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, spans
from fdaxr._edges.readers.assemble import assemble
from fdaxr._edges.readers.cells import clean, looks_numeric, mostly_numeric, read_labels, read_times
from fdaxr._edges.readers.columns import time_cells
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.spool import Spool, as_array, full
from fdaxr._edges.readers.tables import Table, check_size
from fdaxr._edges.readers.wide import label_columns
from fdaxr._errors import InputError, listing
from fdaxr._labelled.inputs.dependence import names_subjects


def _complete(table: Table, request: Request, time: int) -> Request:
    """Fill in `id` and `value` where only one column can be meant."""
    ids = request.id or tuple(filter(None, [request.subject]))
    if not ids:
        ids = tuple(
            name for name in table.names if names_subjects(name) or name.casefold() == "curve"
        )
        if len(ids) != 1:
            raise ambiguous(f"Which of {listing(table.names)} names the curve?", option("id"))
    values = request.value
    if not values:
        named = {time, *map(table.find, (*ids, *request.label_names, *request.ignore))}
        left = [i for i in range(len(table.names)) if i not in named | table.unnamed]
        values = tuple(table.names[i] for i in left if mostly_numeric(table.first[i]))
        values = tuple(name for name in values if name.casefold() == "value") or values
        if len(values) != 1:
            raise ambiguous(
                f"Which of {listing(values or table.names)} holds the values?", option("value")
            )
    return replace(request, id=ids, value=values)


def _codes(cells: pd.Series, known: dict[Any, int]) -> Array:
    """Number cleaned cells by their first appearance in any batch."""
    codes, found = pd.factorize(cells.to_numpy(object), use_na_sentinel=False)
    return np.asarray(
        np.array([known.setdefault(clean(cell), len(known)) for cell in found])[codes]
    )


class _Curves:
    """The curves met so far, with the labels of their first rows."""

    def __init__(self, columns: dict[str, int], request: Request) -> None:
        self.columns, self.request = dict(columns), request
        self.numbers: dict[tuple[int, ...], int] = {}
        self.known: dict[str, dict[Any, int]] = {name: {} for name in columns}
        self.codes = {name: np.empty(0, int) for name in columns}
        self.first_rows: list[pd.DataFrame] = []

    def number(self, batch: pd.DataFrame) -> Array:
        """Each row's curve."""
        codes = {name: _codes(batch[i], self.known[name]) for name, i in self.columns.items()}
        for name in self.request.id:
            if None in self.known[name]:
                row = batch.index[(codes[name] == self.known[name][None]).argmax()]
                raise InputError(f"Row {row}, column {name!r} is empty. Fill it in on every row.")
        own, keys = pd.MultiIndex.from_arrays([codes[name] for name in self.request.id]).factorize()
        before = len(self.numbers)
        found = np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])
        new = np.unique(own, return_index=True)[1][found >= before]
        self.first_rows.append(batch.iloc[new])
        for name in codes:
            self.codes[name] = np.concatenate([self.codes[name], codes[name][new]])
            if (changed := self.codes[name][found[own]] != codes[name]).any():
                if name in self.request.label_names:
                    row = batch.iloc[changed.argmax()]
                    who = listing(row[self.columns[own]] for own in self.request.id)
                    raise ambiguous(
                        f"In row {row.name}, {name!r} changes within the curve of {who}.",
                        "one spelling of the label",
                        f"id={[*self.request.id, name]} (--id for each) if these are separate "
                        "curves",
                    )
                self.request.remarks.append(f"{name!r} left out")
                del self.columns[name], self.known[name]
        return np.asarray(found[own])


def read_long(table: Table, request: Request, time: int) -> xr.DataArray:
    """Rows of (id, labels, time, values), in any order. What a curve lacks is NaN."""
    request = _complete(table, request, time)
    columns = [table.find(name) for name in request.value]
    if len({time, *columns, *map(table.find, request.id)}) < 1 + len(columns) + len(request.id):
        raise InputError("`id`, `time` and `value` must name different columns.")
    curves = _Curves(label_columns(table, request, {time, *columns}), request)
    places, values = Spool(request.scratch), Spool(request.scratch)
    points: dict[Any, int] = {}
    first_row: dict[Any, int] = {}
    for batch in table.batches():
        if batch.empty:
            continue
        values.append(table.numbers.read(batch.iloc[:, columns], request.value))
        distinct = batch.drop_duplicates(time)
        first_row = (
            dict(zip(time_cells(distinct, time, table), distinct.index, strict=True)) | first_row
        )
        places.append(np.stack([curves.number(batch), _codes(batch[time], points), batch.index], 1))
    odd = [cell for cell in points if not looks_numeric(cell)]
    if odd and 2 * len(odd) < len(points):
        raise InputError(
            f"Row {first_row[odd[0]]}, column {table.names[time]!r} holds {odd[0]!r}, which is not "
            "a number like the others. Correct it."
        )
    written = read_times(list(points), request, table.numbers)
    point, times = written.factorize(sort=written.dtype != object)
    rows = pd.concat(curves.first_rows)
    labels = {name: read_labels(rows[i], name, request) for name, i in curves.columns.items()}

    shape = (len(rows), len(times), len(columns))
    check_size(
        8 * np.prod(shape, dtype=float),
        f"The union of the curves' {shape[1]:,} time points",
        request,
    )
    places_array, values_array = places.array(), values.array()
    out = full(shape, values_array.dtype.type(np.nan), request.scratch)
    taken = full(shape[:2], False, request.scratch)
    for at in spans(places.rows, 2**20):
        curve, written_point, row = places_array[at].T
        index = (curve, point[written_point])
        repeated = taken[index] | pd.Index(curve * len(times) + index[1]).duplicated()
        if repeated.any():
            i = repeated.argmax()
            who = listing(labels[name][curve[i]] for name in request.id)
            raise InputError(
                f"Row {row[i]} repeats the time {times[index[1][i]]} for {who}. Remove the repeat, "
                "or if it is another curve, add the column that tells them apart (a trial, a "
                "condition) to `id` (--id for each)."
            )
        taken[index], out[index] = True, values_array[at]
    request.remarks.insert(0, "an observation in each row")
    return assemble(as_array(out), times, labels, request, request.value, table.names[time])
