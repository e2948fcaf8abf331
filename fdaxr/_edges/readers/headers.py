"""Find the parts of a table among its first rows: titles, header rows and the body."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.cells import Cell, clean, looks_missing, looks_numeric
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.times import names_time
from fdaxr._errors import InputError, listing, plural

_BATCH_CELLS = 500_000
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 5000
_LABEL_WORDS = ("id", "subject", "trial", "group", "age", "dose", "replicate", "sample", "well")
_AXIS_WORDS = re.compile(
    r"(time|wave|freq|temp|elapsed|cycle nr|seconds|minutes|hours|ms\b|nm\b|units?\b).*",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """A row with its number in the file, from 1."""

    number: int
    cells: list[Cell]


NumberedRows = Iterator[Row]


@dataclass
class Body:
    """Where the data start, and how their rows become frames with numbered columns."""

    first_row: int
    width: int
    cells_in_a_row: int
    header_rows: list[list[Cell]]  # as they stand in the file; the first names the columns
    restarts: list[int] = field(default_factory=list)  # rows at which the header came again

    def frames(self, rows: NumberedRows) -> Iterator[pd.DataFrame]:
        """Cells as they are, indexed by their row numbers."""
        rows = self._data(rows)
        while batch := list(itertools.islice(rows, max(_BATCH_CELLS // self.width, 1))):
            cells = np.empty((len(batch), self.width), object)
            cells[:] = [
                row.cells[: self.width] + [""] * (self.width - len(row.cells)) for row in batch
            ]
            yield pd.DataFrame(cells, [row.number for row in batch], dtype=object)

    def _data(self, rows: NumberedRows) -> NumberedRows:
        before = None
        for row in filter(_has_content, rows):
            if self.header_rows and row.cells == self.header_rows[0]:  # as where files were joined
                self.restarts.append(row.number)
                if before is not None and len(_filled(before.cells)) == 1 < self.width - 1:
                    raise self.several_blocks(before.number)
            elif row.cells not in self.header_rows[1:]:
                if len(row.cells) > self.width and (last := _filled(row.cells)[-1]) >= self.width:
                    raise InputError(
                        f"Row {row.number} has {last + 1} cells, but the table has {self.width} "
                        f"columns. Look for a stray delimiter or decimal comma, or use "
                        f"{option('delimiter')}, {option('header', 'ROW')} or "
                        f"{option('rows', 'FIRST-LAST')}."
                    )
                yield row
            before = row

    def several_blocks(self, end: int) -> InputError:
        """The question for a file whose first block ends before this row."""
        return ambiguous(
            f"The file holds several blocks: the header comes again in row {self.restarts[0]}.",
            option("rows", f"1-{end - 1}") + " for the first",
            option("rows", f"{self.restarts[0]}-") + " for what follows",
        )

    def needs_a_closer_look(self, frame: pd.DataFrame, numbers: Array) -> bool:
        """Whether a parsed block may hold blank rows, titles, or the header again."""
        without_numbers = np.flatnonzero(np.isnan(numbers[0]))
        if np.isnan(numbers[:, without_numbers]).all(0).any():
            return True
        texts = frame.columns[len(numbers) :]
        for cells in self.header_rows[:1]:
            if len(cells) < self.width:
                return False  # So short a row would not have been parsed,
            if str(name := clean(cells[frame.columns[0]])).isalpha() and not looks_missing(name):
                return False  # nor one with a word among the numbers.
            alike = np.ones(len(frame), bool)
            for i in texts[:2]:
                alike &= (frame[i] == str(cells[i]).lstrip(" ")).to_numpy(bool)
            if not len(texts):
                alike = numbers[0] == pd.to_numeric(cells[frame.columns[0]], errors="coerce")
            return bool(alike.any())
        return False


class Head(NamedTuple):
    """All that stands above the data. Cells are cleaned."""

    names: list[Cell] | None
    further: list[list[Cell]]  # rows of units or labels
    sample: pd.DataFrame  # the first rows of data
    body: Body


def _filled(cells: list[Cell]) -> list[int]:
    return [i for i, cell in enumerate(cells) if not isinstance(cell, str) or cell.strip()]


def _has_content(row: Row) -> bool:
    return any(not isinstance(cell, str) or cell.strip() for cell in row.cells)


def filled_on(cells: list[Cell]) -> list[Cell]:
    """A header row in which a name stands for the empty cells after it, as merged cells do."""
    return list(itertools.accumulate(cells, lambda last, cell: last if cell is None else cell))


def read_head(rows: NumberedRows, request: Request) -> Head:
    """From a table's first rows."""
    rows = filter(_has_content, rows)
    given = request.header is not None and request.header is not False
    if given:
        rows = itertools.dropwhile(lambda row: row.number < int(request.header or 1), rows)
    sample, cells = [], 0
    for row in itertools.islice(rows, _SAMPLE_ROWS):
        sample.append(row)
        if (cells := cells + len(row.cells)) > _SAMPLE_CELLS and len(sample) >= (
            16 if cells < 10**5 else 4
        ):
            break
    if not sample:
        raise InputError("The table is empty.")
    titles = 0 if given else _title_rows([row.cells for row in sample])
    above, (top, *rest) = sample[titles - 1] if titles else None, sample[titles:]
    data = [row.cells for row in rest]
    width = max(_filled(row.cells)[-1] + 1 for row in (top, *rest))
    names, further, header_rows = None, [], []
    if request.header if request.header is not None else _is_header(top.cells, data, request):
        names = [clean(cell) for cell in top.cells]
        # R's write.table leaves out the name of the column of row names.
        one_longer = all(len(cells) == len(names) + 1 for cells in data) and width == len(names) + 1
        if data and one_longer and len({cells[0] for cells in data}) == len(data):
            names.insert(0, None)
        names = names[:width]
        width = len(names)
        header_rows = [top.cells, *data[: _further_rows(data, names)]]
        further = [_padded(cells, width) for cells in header_rows[1:]]
        if above and above.number + 1 == top.number and _spans_columns(above.cells, names):
            further.insert(0, filled_on(_padded(above.cells, width)))
            names, titles = _joined(further[0], names), titles - 1
    if titles:
        request.remarks.append(f"{plural(titles, 'title row')} skipped")
    first = sample[titles:] if names is None else rest[len(header_rows) - 1 :]
    if not first:
        raise InputError("The table has no rows of data.")
    body = Body(first[0].number, width, len(first[0].cells), header_rows)
    frames = list(body.frames(iter(first)))
    return Head(names, further, pd.concat(frames) if frames else pd.DataFrame(), body)


def _padded(cells: list[Cell], width: int) -> list[Cell]:
    return [*map(clean, cells[:width]), *[None] * (width - len(cells))]


def _spans_columns(cells: list[Cell], names: list[Cell]) -> bool:
    """Whether a sparse row above the header names runs of columns, as Vicon's markers do."""
    filled, start = _filled(cells), next(i for i, name in enumerate(names) if name is not None)
    axes = sum(str(name).casefold() in ("x", "y", "z") for name in names) > 1
    return filled[0] > start and filled[-1] < len(names) and (len(filled) > 1 or axes)


def _joined(spanning: list[Cell], names: list[Cell]) -> list[Cell]:
    """Names that do not stand alone get the name above them. Vicon puts the subject first."""
    known = [name for name in names if name is not None]
    if len(set(known)) == len(known) and not {"X", "Y"} <= set(known):
        return names
    pairs = zip(spanning, names, strict=True)
    return [n if s is None or n is None else f"{str(s).rpartition(':')[2]} {n}" for s, n in pairs]


def _further_rows(rows: list[list[Cell]], names: list[Cell]) -> int:
    """How many rows after the header hold units, labels or another axis, and not data."""
    width = min(len(names), 100)
    later = [_padded(cells, width) for cells in rows[min(len(rows) // 2, 8) :][:12]]

    def mostly(test: Callable[[Cell], bool], i: int) -> bool:
        return 2 * sum(test(cells[i]) for cells in later) > len(later)

    numeric = [i for i in range(width) if mostly(looks_numeric, i)]
    used = [i for i in range(width) if mostly(lambda cell: cell is not None, i)]
    labels = [i for i in used if i not in numeric]
    keys = [i for i in used if i in labels or names_time(str(names[i]))]
    for count, cells in enumerate(_padded(cells, width) for cells in rows[:-1][:8]):
        texts = sum(not (looks_numeric(cells[i]) or looks_missing(cells[i])) for i in numeric)
        numbers = sum(looks_numeric(cells[i]) for i in numeric)
        corner = str(cells[used[0]] or "") if used else ""
        timed = [i for i in keys if i in numeric]
        unkeyed = (
            bool(keys) and all(cells[i] is None for i in keys) and (bool(labels) or len(used) > 2)
        )
        named = bool(_AXIS_WORDS.fullmatch(corner)) and not _AXIS_WORDS.fullmatch(
            str(later[-1][used[0]])
        )
        labelled = (
            not labels
            and len(used) > 2
            and any(
                isinstance(cells[i], str) and cells[i].casefold() in _LABEL_WORDS for i in timed
            )
        )
        if not (texts > numbers or unkeyed or named or labelled):
            return count
    return min(max(len(rows) - 1, 0), 8)


def _title_rows(rows: list[list[Cell]]) -> int:
    """How many rows stand above the table: those that leave most of its columns empty."""
    used = sorted({i for row in rows[len(rows) // 2 :][:50] for i in _filled(row)})
    for count, row in enumerate(rows[: len(rows) // 2]):
        filled = _filled(row)
        full = set(used[1:]) <= set(filled)
        sparse = len(filled) <= max(2, len(used) // 2) or str(row[0]).startswith("#")
        short_curve = sum(looks_numeric(clean(row[i])) for i in filled) >= 2
        if (
            full
            or not sparse
            or short_curve
            or (filled[0] == 0 and len(filled) > 2 and names_time(str(row[0])))
        ):
            return count
    return len(rows) // 2


def _steps(row: list[Cell]) -> Array:
    cells = [cell for cell in map(clean, row[:500]) if looks_numeric(cell)]
    values = pd.to_numeric([str(cell).replace(",", ".") for cell in cells], errors="coerce")
    return np.asarray(np.diff(values))


def _is_monotonic(row: list[Cell]) -> bool:
    steps = _steps(row)
    return bool((steps > 0).all() or (steps < 0).all())


def _is_header(row: list[Cell], body: list[list[Cell]], request: Request) -> bool:
    """Whether the first row names the columns. Its numbers may be times, or a curve."""
    cells = [clean(cell) for cell in row[:500]]
    if not any(map(looks_numeric, cells)):
        return True

    def recurs(i: int) -> bool:
        return any(
            i < len(other) and other != row and clean(other[i]) == cells[i] for other in body
        )

    texts = [i for i, c in enumerate(cells) if not (looks_numeric(c) or looks_missing(c))]
    if any(recurs(i) for i in texts[:5]):
        return False
    asked = {name.casefold() for name in (*request.label_names, request.time or "time", "group")}
    if any(str(cells[i]).casefold() in asked for i in texts) or len(texts) > len(cells) / 2:
        return True
    corner = _filled(row)[0]
    monotonic, steps = _is_monotonic(row[corner + 1 :]), _steps(row[corner + 1 :])
    if texts or (corner and any(clean(other[0]) for other in body)):
        if monotonic or not texts:
            return True
    elif not monotonic:
        return False
    else:
        usual = (
            np.mean([_is_monotonic(other[corner + 1 :]) for other in body[:50]] or [True]) >= 0.2
        )
        even = len(steps) > 1 and np.allclose(steps, steps[0], rtol=1e-3)
        if recurs(corner) and usual and not even:
            return False
        if not recurs(corner) and not usual:
            return True
    raise ambiguous(
        f"The first row ({listing(filter(None, cells), 4)}) may name the columns, or be a curve.",
        "header=True (--header yes)",
        "header=False (--header no)",
    )
