"""Text files, spreadsheets, Parquet files and DataFrames as one kind of table."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from fdaxr._edges.readers.cells import Cell, Numbers, clean, looks_missing, looks_numeric
from fdaxr._edges.readers.delimited import Delimited
from fdaxr._edges.readers.headers import Body, read_head
from fdaxr._edges.readers.request import Request, check_size, check_values_fit, unsupported
from fdaxr._edges.readers.summaries import is_summary
from fdaxr._edges.readers.times import as_unit, split_name, split_unit
from fdaxr._edges.readers.workbooks import SPREADSHEETS, sheet_rows
from fdaxr._errors import InputError, listing, unknown, warn

PARQUET = (".parquet", ".pq")
_BATCH_CELLS = 2_000_000
_OTHER_FORMATS = re.compile(
    r"\.(json|xml|html?|pdf|docx?|pkl|pickle|h5|hdf5|c3d|edf|fif|sav|dta|feather|png|jpe?g)"
)


@dataclass
class Table:
    """Batches of rows. Their columns are numbered from 0, and their index is the row number."""

    header: list[Cell] | None  # cleaned cells; None for a column without a name
    first: pd.DataFrame  # some rows to look at
    read: Callable[[Collection[int]], Iterator[pd.DataFrame]]  # all rows, given the numeric columns
    numbers: Numbers
    further: list[list[Cell]] = field(default_factory=list)  # further rows of the header
    body: Body | None = None
    expected_rows: int = 0  # a generous guess, if there is one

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
        # The first further row that holds nothing but units gives them.
        units = (
            row
            for row in self.further
            if all(
                as_unit(c) or looks_missing(c) or str(c).casefold() in ("unit", "units")
                for c in row
            )
        )
        self._units: list[Cell] = next((row for row in units if any(map(as_unit, row))), [])
        self.further = [row for row in self.further if row is not self._units]

    def batches(
        self, numeric: Collection[int], request: Request, time: int | None = None
    ) -> Iterator[pd.DataFrame]:
        """All rows but the footer. `time` is the column of time points, if there is one."""
        if time is not None:
            self._point_out_untimed_rows(numeric, time, request)
        frames = (frame for frame in self.read(set(numeric)) if len(frame))
        last = next(frames)
        for frame in frames:
            yield last
            last = frame
        kept = len(last)
        while kept and _is_footer(last.iloc[kept - 1], numeric, time):
            kept -= 1
        if kept < len(last):
            text = next(
                cell for cell in map(clean, last.iloc[kept].sort_index()) if cell is not None
            )
            warn(
                f"Left out the footer, from row {last.index[kept]} on ({str(text)[:40]!r}).",
                request.warnings,
            )
        if kept:
            yield last.iloc[:kept]

    def _point_out_untimed_rows(
        self, numeric: Collection[int], time: int, request: Request
    ) -> None:
        """Numbers below the header, with no time, may be labels or the first row of data."""
        for row in self.further:
            numbers = [row[i] for i in numeric if looks_numeric(row[i])]
            if numbers and row[time] is None:
                warn(
                    f"A row above the data holds numbers ({listing(numbers, 3)}) but no time, so "
                    "it was read as part of the header. If it is data, give it a time. If it "
                    "holds labels, write their name in the column of times.",
                    request.warnings,
                )

    def unit(self, column: int) -> str | None:
        """That of a column: from a row of units, or from its name."""
        return (
            as_unit(self._units[column] if self._units else None)
            or split_unit(self.names[column])[1]
        )

    def common_unit(self, columns: Collection[int]) -> str | None:
        """The unit of some columns, if they agree."""
        units = {self.unit(i) for i in itertools.islice(columns, 1000)}
        return units.pop() if len(units) == 1 else None

    def matches(self, name: str) -> list[int]:
        """The columns of this name; or else of this name in another case, or with a unit."""
        folded = str(clean(name)).casefold()
        exact = [i for i in self._by_name.get(folded, ()) if self.names[i] == name]
        return exact or self._by_name.get(folded) or self._by_name.get(f"{folded} ()", [])

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, name in enumerate(map(str.casefold, self.names)):
            found.setdefault(name, []).append(i)
            if name.endswith((")", "]")):
                found.setdefault(f"{split_unit(name)[0]} ()", []).append(i)
        return found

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


def _is_footer(row: pd.Series, numeric: Collection[int], time: int | None) -> bool:
    """A remark that stands alone, or a summary in place of a time."""
    cells = {
        i: cell for i, cell in zip(row.index, map(clean, row), strict=True) if cell is not None
    }
    if time is not None and is_summary(cells.get(time), weakly=True):
        return True
    if not cells:
        return False
    (column, text), *others = sorted(cells.items())
    if not isinstance(text, str):
        return False
    if time is not None and is_summary(text) and len(cells) < len(row):  # It adds up the times too.
        return True
    remark = not looks_numeric(text) and not looks_missing(text)
    dated = column == time and split_name(text) is not None and " " not in text
    return (
        remark
        and not dated
        and not others
        and len(row) > 1
        and (column not in numeric or " " in text)
    )


def open_table(source: Path | pd.DataFrame, request: Request) -> Table:
    """Any kind of table."""
    numbers = Numbers(request.decimal)
    if isinstance(source, pd.DataFrame):
        return _from_frames(lambda: iter([source]), request)
    if source.suffix.lower() in SPREADSHEETS:
        rows = [
            row
            for row in sheet_rows(source, request)
            if row.number in (request.rows or [row.number])
        ]
        head = read_head(iter(rows), request)
        data = [row for row in rows if row.number >= head.body.first_row]
        return Table(
            head.names,
            head.sample,
            lambda _: head.body.frames(iter(data)),
            numbers,
            head.further,
            head.body,
        )
    if source.suffix.lower() in PARQUET:
        return _from_parquet(source, request)
    if _OTHER_FORMATS.fullmatch(source.suffix.lower()):
        raise unsupported(source)
    file = Delimited(source, request)
    head, numbers.european = read_head(file.rows(), request), file.delimiter == ";"
    return Table(
        head.names,
        head.sample,
        lambda numeric: file.batches(head.body, numeric, numbers),
        numbers,
        head.further,
        head.body,
        file.expected_rows,
    )


def _from_parquet(path: Path, request: Request) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
    except pyarrow.ArrowException as error:
        raise InputError(f"{path.name!r} is not a readable Parquet file: {error}") from error
    columns = max(file.metadata.num_columns, 1)
    check_size(8 * file.metadata.num_rows * columns, repr(path.name), request)
    check_values_fit(file.metadata.num_rows * columns, repr(path.name), request)
    size = max(_BATCH_CELLS // columns, 1)
    return _from_frames(lambda: (batch.to_pandas() for batch in file.iter_batches(size)), request)


def _from_frames(frames: Callable[[], Iterator[pd.DataFrame]], request: Request) -> Table:
    header: list[list[Cell]] = []

    def numbered(_: object = None) -> Iterator[pd.DataFrame]:
        start = 1
        for frame in frames():
            if any(frame.index.names) or frame.index.dtype.kind not in "iu":
                frame = frame.reset_index(allow_duplicates=True)
            levels = map(frame.columns.get_level_values, range(frame.columns.nlevels))
            header[:] = [
                [None if re.match(r"Unnamed: \d+_level", str(c)) else clean(c) for c in level]
                for level in levels
            ]
            frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(
                range(start, start + len(frame))
            )
            start += len(frame)
            if request.rows:
                frame = frame.loc[request.rows.start : request.rows.stop - 1]
            if len(frame := frame.dropna(how="all")):
                yield frame

    first = next(numbered(), pd.DataFrame()).iloc[:1000]
    names = None if request.header is False or not header else header[0]
    return Table(names, first, numbered, Numbers(request.decimal), header[1:])
