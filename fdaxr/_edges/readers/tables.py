"""Text files, spreadsheets, Parquet files and DataFrames as one kind of table."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdaxr._edges.readers.cells import Numbers, clean, looks_missing, looks_numeric
from fdaxr._edges.readers.delimited import Rows, text_rows
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._errors import InputError, TooLargeError, listing, plural, require, unknown

SPREADSHEETS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
PARQUET = (".parquet", ".pq")
_BATCH_CELLS = 500_000
_MOST_BYTES, _MOST_SPREADSHEET_BYTES = 10**9, 10**8


@dataclass
class Table:
    """Batches of rows. Their columns are numbered from 0, and their index is the row number."""

    header: list[Any] | None  # cleaned cells; None for a column without a name
    first: pd.DataFrame
    rest: Iterator[pd.DataFrame]
    numbers: Numbers

    def __post_init__(self) -> None:
        if self.first.empty:
            raise InputError("The table has no rows of data.")
        header = self.header or [None] * self.first.shape[1]
        self.unnamed = {
            i for i, h in enumerate(header) if h is None or re.fullmatch(r"Unnamed: \d+", str(h))
        }
        self.names = [
            f"column {i + 1}" if i in self.unnamed else str(h) for i, h in enumerate(header)
        ]

    def batches(self) -> Iterator[pd.DataFrame]:
        """All rows, once."""
        return itertools.chain([self.first], self.rest)

    def matches(self, name: str) -> list[int]:
        """The columns of this name, or else of this name in another case."""
        exact = [i for i, own in enumerate(self.names) if own == name]
        folded = str(clean(name)).casefold()
        return exact or [i for i, own in enumerate(self.names) if own.casefold() == folded]

    def find(self, name: str) -> int:
        """The one column of this name."""
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {name!r}. Rename all but one.")
        if not found:
            raise unknown("column", name, self.names)
        return found[0]

    def is_blank(self, column: int) -> bool:
        """Whether a column has neither a name nor content."""
        return column in self.unnamed and all(clean(c) is None for c in self.first[column].tolist())


def check_size(size: float, what: str, request: Request) -> None:
    """Refuse to hold a large file in memory."""
    if request.scratch is None and size > _MOST_BYTES:
        raise TooLargeError(
            f"{what} holds {size / 1e9:.1f} GB, and tables are read into memory up to 1 GB. "
            "Turn it "
            "into a store, and test that: fdaxr convert FILE STORE.zarr"
        )


def open_table(source: Path | pd.DataFrame, request: Request) -> Table:
    """Any kind of table."""
    if isinstance(source, pd.DataFrame):
        return _from_frames(iter([source]), request)
    if source.suffix.lower() in SPREADSHEETS:
        return _from_rows(_sheet_rows(source, request), request, Numbers(request.decimal))
    if source.suffix.lower() in PARQUET:
        file = require("pyarrow.parquet", "io", "Reading Parquet").ParquetFile(source)
        columns = max(file.metadata.num_columns, 1)
        check_size(8 * file.metadata.num_rows * columns, repr(source.name), request)
        batches = file.iter_batches(max(4 * _BATCH_CELLS // columns, 1))
        return _from_frames((batch.to_pandas() for batch in batches), request)
    check_size(source.stat().st_size, repr(source.name), request)
    rows, delimiter = text_rows(source, request)
    return _from_rows(rows, request, Numbers(request.decimal, european=delimiter == ";"))


def _from_frames(frames: Iterator[pd.DataFrame], request: Request) -> Table:
    header: list[Any] = []

    def numbered() -> Iterator[pd.DataFrame]:
        start = 1
        for frame in frames:
            if frame.columns.nlevels > 1:
                raise InputError("The table has several rows of column names. Flatten them first.")
            if any(frame.index.names) or frame.index.dtype.kind not in "iu":
                frame = frame.reset_index(allow_duplicates=True)
            header[:] = map(clean, frame.columns)
            frame = frame.set_axis(range(len(header)), axis=1)
            yield frame.set_axis(range(start, start + len(frame))).dropna(how="all")
            start += len(frame)

    batches = numbered()
    first = next(batches, pd.DataFrame())
    return Table(
        None if request.header is False else header, first, batches, Numbers(request.decimal)
    )


def _sheet_rows(path: Path, request: Request) -> Rows:
    require("python_calamine", "io", "Reading a spreadsheet")
    if path.stat().st_size > _MOST_SPREADSHEET_BYTES:
        raise TooLargeError(
            f"{path.name!r} is over 100 MB, the limit for spreadsheets. Save it as CSV, and run "
            "fdaxr convert on that."
        )
    try:
        sheets = pd.read_excel(
            path, None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except Exception as error:  # The engine has no common class of errors.
        raise InputError(f"{path.name!r} is not a readable spreadsheet: {error}") from error
    filled = [name for name, sheet in sheets.items() if not sheet.empty]
    if request.sheet is None and len(filled) > 1:
        raise ambiguous(f"{path.name!r} has several sheets: {listing(filled)}.", option("sheet"))
    name = request.sheet if request.sheet is not None else (filled or list(sheets))[0]
    if name not in sheets:
        raise unknown("sheet", name, sheets)
    return enumerate(sheets[name].to_numpy().tolist(), start=1)


def _filled(row: list[Any]) -> list[int]:
    return [i for i, cell in enumerate(row) if not isinstance(cell, str) or cell.strip()]


def _from_rows(rows: Rows, request: Request, numbers: Numbers) -> Table:
    rows = (item for item in rows if any(not isinstance(c, str) or c.strip() for c in item[1]))
    if request.header is not None and request.header is not False:
        rows = itertools.dropwhile(lambda item: item[0] < int(request.header or 1), rows)
    sample, cells = [], 0
    for item in rows:
        sample.append(item)
        cells += len(item[1])
        if cells > _BATCH_CELLS and len(sample) >= 4:
            break
    if not sample:
        raise InputError("The table is empty.")
    if request.header is None or request.header is False:
        titles = _title_rows([row for _, row in sample[:200]])
        if titles:
            request.remarks.append(f"{plural(titles, 'title row')} skipped")
        sample = sample[titles:]
    body = [row for _, row in sample[1:]]
    has_header = (
        request.header if request.header is not None else _is_header(sample[0][1], body, request)
    )
    width, header, raw = max(_filled(row)[-1] + 1 for _, row in sample[:200]), None, None
    if has_header:
        raw = sample.pop(0)[1]
        header = [clean(cell) for cell in raw]
        # R's write.table leaves out the name of the column of row names.
        one_longer = all(len(row) == len(raw) + 1 for row in body) and width == len(raw) + 1
        if body and one_longer and len({row[0] for row in body}) == len(body):
            header.insert(0, None)
        header = header[: max(width, _filled(raw)[-1] + 1)]
        width = len(header)
    else:
        width = max(_filled(row)[-1] + 1 for _, row in sample)

    def frame(items: list[tuple[int, list[Any]]]) -> pd.DataFrame:
        items = [
            item for item in items if item[1] != raw
        ]  # The header again, where files were joined.
        for number, row in items:
            if len(row) > width and _filled(row)[-1] >= width:
                raise InputError(
                    f"Row {number} has {_filled(row)[-1] + 1} cells, but the table has {width} "
                    f"columns. Look for a stray delimiter or decimal comma, or use "
                    f"{option('delimiter')} or {option('header', 'ROW')}."
                )
        cells = np.array([row[:width] + [""] * (width - len(row)) for _, row in items], object)
        return pd.DataFrame(cells.reshape(-1, width), [item[0] for item in items], dtype=object)

    size = max(_BATCH_CELLS // width, 1)
    rest = map(frame, iter(lambda: list(itertools.islice(rows, size)), []))
    return Table(header, frame(sample), rest, numbers)


def _title_rows(rows: list[list[Any]]) -> int:
    """How many rows stand above the table: those that leave most of its columns empty."""
    used = sorted({i for row in rows[len(rows) // 2 :][:50] for i in _filled(row)})
    for count, row in enumerate(rows[: len(rows) // 2]):
        filled = _filled(row)
        full = set(used[1:]) <= set(filled)
        sparse = len(filled) <= max(2, len(used) // 2) or str(row[0]).startswith("#")
        short_curve = sum(looks_numeric(clean(row[i])) for i in filled) >= 2
        if full or not sparse or short_curve:
            return count
    return len(rows) // 2


def _steps(row: list[Any]) -> Any:
    cells = [cell for cell in map(clean, row[:500]) if looks_numeric(cell)]
    values = pd.to_numeric([str(cell).replace(",", ".") for cell in cells], errors="coerce")
    return np.diff(values)


def _is_monotonic(row: list[Any]) -> bool:
    steps = _steps(row)
    return bool((steps > 0).all() or (steps < 0).all())


def _is_header(row: list[Any], body: list[list[Any]], request: Request) -> bool:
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
