"""Tables with one observation in each row."""

import itertools
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.cells import Cell, clean, looks_numeric, mostly_numeric, read_labels
from fdaxr._edges.readers.observations import Observations
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.tables import Table
from fdaxr._edges.readers.times import read_times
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


def _differs(cells: pd.Series, lag: int) -> Array:
    """Whether each cell may differ from the one `lag` rows before. Comparing beats hashing."""
    if cells.dtype == pd.ArrowDtype(pyarrow.string()) and len(cells) > lag:
        texts, found = pyarrow.array(cells.array), np.zeros(len(cells) - lag, bool)
        unequal = pyarrow.compute.not_equal(texts[lag:], texts[: len(found)]).fill_null(True)
        found[pyarrow.compute.indices_nonzero(unequal).to_numpy()] = True
        return found
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iuf":
        return np.asarray(cells.to_numpy()[lag:] != cells.to_numpy()[:-lag])
    return np.ones(len(cells) - lag, bool)


def _codes(cells: pd.Series, known: dict[Cell, int]) -> Array:
    """Number cleaned cells by their first appearance in any batch."""
    rows = len(cells)
    if 0 < 2 * len(known) < rows and not _differs(cells, len(known)).any():  # They come in turn.
        cells = cells.iloc[: len(known)]
    codes, found = pd.factorize(cells, use_na_sentinel=False)
    numbers = [known.setdefault(clean(cell), len(known)) for cell in found.to_numpy(object)]
    return np.tile(np.array(numbers, np.int32)[codes], -(-rows // len(cells)))[:rows]


class _Curves:
    """The curves met so far, with the labels of their first rows."""

    def __init__(self, columns: dict[str, int], request: Request) -> None:
        self.columns, self.request = dict(columns), request
        self.numbers: dict[tuple[int, ...], int] = {}
        self.known: dict[str, dict[Cell, int]] = {name: {} for name in columns}
        self.codes = {name: np.empty(0, np.int32) for name in columns}
        self.first_rows: list[pd.DataFrame] = []

    def number(self, batch: pd.DataFrame) -> Array:
        """Each row's curve. Rows that repeat the labels of the one before need no look."""
        changes = np.any([_differs(batch[i], 1) for i in self.columns.values()], 0)
        starts = np.flatnonzero(np.r_[True, changes, True])
        distinct = batch if changes.all() else batch.iloc[starts[:-1]]
        return self._number(distinct).repeat(np.diff(starts))

    def _number(self, batch: pd.DataFrame) -> Array:
        codes = {name: _codes(batch[i], self.known[name]) for name, i in self.columns.items()}
        for name in self.request.id:
            if None in self.known[name]:
                row = batch.index[(codes[name] == self.known[name][None]).argmax()]
                raise InputError(f"Row {row}, column {name!r} is empty. Fill it in on every row.")
        place, *others = (codes[name] for name in self.request.id)
        for other in others:
            place = pd.factorize(place.astype(np.int64) * (other.max() + 1) + other)[0]
        place = pd.factorize(place)[0]  # in the order of first appearance
        first = np.flatnonzero(np.diff(np.maximum.accumulate(place), prepend=-1))
        keys = zip(*(codes[name][first].tolist() for name in self.request.id), strict=True)
        before = len(self.numbers)
        found = np.array(
            [self.numbers.setdefault(key, len(self.numbers)) for key in keys], np.int32
        )
        new, curve = first[found >= before], found[place]
        self.first_rows.append(batch.iloc[new])
        for name in codes:
            self.codes[name] = np.concatenate([self.codes[name], codes[name][new]])
            if (changed := self.codes[name][curve] != codes[name]).any():
                if name in self.request.label_names:
                    row = batch.iloc[changed.argmax()]
                    who = listing(row[self.columns[key]] for key in self.request.id)
                    raise ambiguous(
                        f"In row {row.name}, {name!r} changes within the curve of {who}.",
                        "one spelling of the label",
                        f"id={[*self.request.id, name]} (--id for each) if these are separate "
                        "curves",
                    )
                self.request.remarks.append(f"{name!r} left out")
                del self.columns[name], self.known[name]
        return np.asarray(curve)


def read_long(table: Table, request: Request, time: int) -> xr.DataArray:
    """Rows of (id, labels, time, values), in any order. What a curve lacks is NaN."""
    request = _complete(table, request, time)
    columns = [table.find(name) for name in request.value]
    if len({time, *columns, *map(table.find, request.id)}) < 1 + len(columns) + len(request.id):
        raise InputError("`id`, `time` and `value` must name different columns.")
    curves = _Curves(label_columns(table, request, {time, *columns}), request)
    seen = Observations(len(columns), request, table.expected_rows)
    points: dict[Cell, int] = {}
    kind = table.first[time].dtype
    plain = not request.date_format and all(
        map(looks_numeric, map(clean, table.first[time].tolist()))
    )
    for batch in table.batches([*columns, *[time] * plain], request, time):
        known, point = len(points), _codes(batch[time], points)
        for cell in itertools.islice(points, known, None):
            if cell is None or (plain and not looks_numeric(cell)):
                raise _odd_time(
                    batch.index[(point == points[cell]).argmax()], table.names[time], cell
                )
        seen.append(
            curves.number(batch),
            point,
            table.numbers.read(batch[columns], request.value),
            batch.index,
        )
    odd = [] if plain else [cell for cell in points if not looks_numeric(cell)]
    if odd and 2 * len(odd) < len(points):
        raise _odd_time(seen.first_row(points[odd[0]]), table.names[time], odd[0])
    written = read_times(list(points), request, table.numbers)
    if isinstance(kind, pd.CategoricalDtype) and (
        written.dtype == object or not _in_order(written, points, kind)
    ):
        order = [str(clean(cell)) for cell in kind.categories]
        written = pd.CategoricalIndex([str(cell) for cell in points], order, ordered=True)
    rows = pd.concat(curves.first_rows)
    labels = {name: read_labels(rows[i], name, request) for name, i in curves.columns.items()}
    request.remarks.insert(0, "an observation in each row")
    axis = Axis(written, table.names[time], table.unit(time))
    values, axis = seen.on_one_grid(
        axis, len(rows), lambda curve: listing(labels[n][curve] for n in request.id)
    )
    return assemble(values, axis, labels, request, request.value, table.common_unit(columns))


def _in_order(times: pd.Index, points: Collection[Cell], kind: pd.CategoricalDtype) -> bool:
    """Whether the numbers in categories follow the order that was declared for them, if any."""
    places = pd.Index([clean(cell) for cell in kind.categories]).get_indexer(list(points))
    return not kind.ordered or bool(times[places.argsort()].is_monotonic_increasing)


def _odd_time(row: int, column: str, cell: Cell) -> InputError:
    if cell is None:
        return InputError(f"Row {row}, column {column!r} is empty. Give it a time.")
    return InputError(
        f"Row {row}, column {column!r} holds {cell!r}, which is not a number like the others. "
        f"Correct it, or choose the table's rows with {option('rows', 'FIRST-LAST')}."
    )
