"""From the lines of a text file to rows of cells."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.csv

from fdaxr._edges.readers.cells import MISSING, Numbers
from fdaxr._edges.readers.encodings import LONGEST_CELL, Text, count_lines, lines_in
from fdaxr._edges.readers.headers import Body, NumberedRows, Row
from fdaxr._edges.readers.request import (
    Request,
    check_values_fit,
)
from fdaxr._errors import InputError

if TYPE_CHECKING:
    from _csv import Reader

_NULLS = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})


def _split(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")


def _delimiter(sample: list[str]) -> str:
    """The first that splits most lines. Commas come late, as they may be decimal marks."""
    lines = [line[:20_000] for line in sample if line.strip()]
    for delimiter in "\t;|, ":
        widths = collections.Counter(len(row) > 1 for row in _split(lines, delimiter))
        if widths[True] > widths[False]:
            return delimiter
    return ","


class Delimited:
    """A text file of cells."""

    def __init__(self, path: Path, request: Request) -> None:
        self.text, self.wanted = Text(path, request), request.rows or range(1, 2**62)
        self._skipped = self.wanted.start - 1
        given = request.delimiter or ""
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(delimiter) > 1:
            raise InputError(f"`delimiter` is one character, 'tab' or 'space', not {delimiter!r}.")
        top = next(self.text.blocks(), b"").decode()
        if declared := re.match(r'"?sep=(.)"?[ \t;,]*\n', top, re.IGNORECASE):
            delimiter, self._skipped = delimiter or declared[1], max(self._skipped, 1)
        if end := re.search(r"^endheader\W*?$", top, re.IGNORECASE | re.MULTILINE):  # OpenSim
            self._skipped = max(self._skipped, top.count("\n", 0, end.start()) + 1)
        sample, size = [], 0
        for line in itertools.islice(self.text.lines(self._skipped), min(200, len(self.wanted))):
            sample.append(line[:20_000])
            if (size := size + len(line)) > 2**20 and len(sample) > 8:
                break
        self.delimiter = delimiter or _delimiter(sample)
        # A generous guess, for which room can be set aside.
        self.expected_rows = min(
            int(1.2 * self.text.size * len(sample) / max(size, 1)), len(self.wanted)
        )
        marks = sum(line.count(self.delimiter) + 1 for line in sample)
        if request.rows is None and self.delimiter != " ":
            check_values_fit(
                self.text.size * marks / max(sum(map(len, sample)), 1), repr(path.name), request
            )

    def rows(self) -> NumberedRows:
        """Each row as text, slowly."""
        found = _numbered(_split(self.text.lines(self._skipped), self.delimiter), self._skipped)
        return itertools.takewhile(lambda row: row.number in self.wanted, found)

    def batches(
        self, body: Body, numeric: Collection[int], numbers: Numbers
    ) -> Iterator[pd.DataFrame]:
        """The table's body. Arrow parses each block, unless something in it needs a closer look."""
        waiting: collections.deque[tuple[bytes, int, Future[pd.DataFrame | None]]]
        waiting, threads = collections.deque(), min(pyarrow.cpu_count(), 8)

        def next_frames() -> Iterable[pd.DataFrame]:
            block, done, parsed = waiting.popleft()
            if (frame := parsed.result()) is not None:
                return [frame]
            return body.frames(_numbered(_split(lines_in(block), self.delimiter), done))

        with ThreadPoolExecutor(threads) as pool:
            for block, done, lines in self._blocks(body.first_row - 1):
                parsed = pool.submit(self._parse, block, done, lines, body, numeric, numbers)
                waiting.append((block, done, parsed))
                # Until the decimal mark is known, each block depends on those before it.
                while len(waiting) > (threads if numbers.decimal else 0):
                    yield from next_frames()
            while waiting:
                yield from next_frames()

    def _blocks(self, done: int) -> Iterator[tuple[bytes, int, int]]:
        """Each block of the wanted rows, the number of lines before it, and the number in it."""
        for block in self.text.blocks(done):
            lines = count_lines(block)
            if done + lines >= self.wanted.stop:
                lines = self.wanted.stop - 1 - done
                block = b"".join(itertools.islice(io.BytesIO(block), lines))
            yield block, done, lines
            if (done := done + lines) + 1 >= self.wanted.stop:
                return

    def _parse(
        self,
        block: bytes,
        done: int,
        lines: int,
        body: Body,
        numeric: Collection[int],
        numbers: Numbers,
    ) -> pd.DataFrame | None:
        """Numbers as floats and all else as text; or None if the block is not plainly regular."""
        quoted, mark = b'"' in block, numbers.decimal
        if (
            not numeric
            or (mark is None and numbers.european)
            or (quoted and f'{self.delimiter} "'.encode() in block)
        ):
            return None
        if self.delimiter == " " and not quoted:
            block = b"\n".join(b" ".join(line.split()) for line in block.split(b"\n"))
        end = len(block) - (len(tail := block[-256:]) - len(tail.rstrip(b"\n")))
        lines -= max(len(block) - end - 1, 0)
        names = [str(i) for i in range(max(body.cells_in_a_row, body.width))]
        kinds = {
            name: pyarrow.float64() if i in numeric else pyarrow.string()
            for i, name in enumerate(names)
        }
        try:
            table = pyarrow.csv.read_csv(
                pyarrow.py_buffer(block)[:end],
                pyarrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=end + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char=quoted and '"'),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=kinds,
                    null_values=_NULLS,
                    decimal_point=mark or ".",
                ),
            )
        except pyarrow.ArrowException:
            return None
        spare = table.columns[body.width :]
        if not 0 < table.num_rows == lines or any(
            column.unique().to_pylist() != [""] for column in spare
        ):
            return None
        order = sorted(numeric)
        numeric_part = table.select(order).combine_chunks().to_batches()[0]
        values = numeric_part.to_tensor(null_to_nan=True, row_major=True).to_numpy().T
        index = pd.RangeIndex(done + 1, done + 1 + lines)
        texts = {i: table.column(i) for i in range(body.width) if i not in numeric}
        if self.delimiter != "\t" and b" " in block:
            texts = {i: pyarrow.compute.ascii_ltrim(cells, " ") for i, cells in texts.items()}
        texts = {i: pd.arrays.ArrowExtensionArray(cells) for i, cells in texts.items()}
        frame = pd.concat(
            [pd.DataFrame(values.T, index, order, copy=False), pd.DataFrame(texts, index)], axis=1
        )
        if body.needs_a_closer_look(frame, values):
            return None
        if mark is None and (np.floor(values[:, :1000]) < values[:, :1000]).any():
            numbers.decimal = "."
        return frame


def _numbered(reader: "Reader", skipped: int) -> NumberedRows:
    number = skipped
    try:
        for cells in reader:
            if reader.line_num + skipped - number > LONGEST_CELL:
                raise csv.Error("a quote is not closed")
            yield Row(number + 1, cells)
            number = reader.line_num + skipped
    except csv.Error as error:
        raise InputError(f"Cannot split row {number + 1}: {error}. Check its quotes.") from error
