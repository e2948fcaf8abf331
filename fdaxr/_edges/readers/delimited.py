"""From the bytes of a text file to rows of cells."""

import bz2
import codecs
import collections
import csv
import gzip
import io
import itertools
import lzma
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute
import pyarrow.csv

from fdaxr._edges.readers.cells import MISSING, Numbers
from fdaxr._edges.readers.headers import Body, NumberedRows, Row
from fdaxr._edges.readers.request import (
    Request,
    ambiguous,
    check_size,
    check_values_fit,
    option,
    unsupported,
)
from fdaxr._errors import InputError, TooLargeError, warn

if TYPE_CHECKING:
    from _csv import Reader

_BLOCK = 2**22  # characters
_LONGEST_LINE, _LONGEST_CELL = 2**26, 20  # in characters, and in lines
_NULLS = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMPRESSED: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def _open(path: Path) -> BinaryIO:
    return cast(BinaryIO, COMPRESSED.get(path.suffix.lower(), open)(path, "rb"))


def _encoding(path: Path, request: Request) -> str:
    with _open(path) as file:
        head = file.read(4096)
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        if request.encoding:
            return request.encoding
        odd, even = head[1::2].count(0), head[::2].count(0)
        if max(odd, even) > len(head) / 4:
            return "utf-16-le" if odd > even else "utf-16-be"
        if odd or even:
            raise unsupported(path)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                if not head.isascii() or decoder.getstate()[0]:
                    decoder.decode(head)
                head = file.read(2**20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            warn(
                f"{path.name!r} is not UTF-8, so it was read as Windows-1252. If its labels look "
                f"wrong, name its code page, such as {option('encoding', 'cp1250')}.",
                request.warnings,
            )
            return "cp1252"
    return "utf-8"


def expanded_size(path: Path, request: Request) -> int:
    """The bytes of text in a file, which is refused as soon as they prove too many to hold."""
    size = path.stat().st_size
    if path.suffix.lower() in COMPRESSED and request.scratch is None:
        with _open(path) as file:
            size = 0
            while size <= 10**9 and (part := len(file.read(2**24))):
                size += part
    check_size(size, repr(path.name), request)
    return size


class Text:
    """A file that is read by lines or by blocks of lines, with every line ending as a newline."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path = path
        with self._guard():
            self.size, self.encoding = expanded_size(path, request), _encoding(path, request)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeError, LookupError) as error:
            what = f"{self.path.name!r} cannot be read as {self.encoding}."
            raise ambiguous(what, option("encoding")) from error
        except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
            raise InputError(f"{self.path.name!r} is damaged ({error}). Copy it again.") from error

    def blocks(self, skip: int = 0) -> Iterator[str]:
        """Whole lines, after the first `skip`. The first block is small, to learn from."""
        with self._guard(), _open(self.path) as raw, io.TextIOWrapper(raw, self.encoding) as file:
            for _ in range(skip):
                file.readline(_LONGEST_LINE)
            size = _BLOCK // 64
            while block := file.read(size):
                rest = [file.readline(_LONGEST_LINE)]
                if len(rest[0]) == _LONGEST_LINE:
                    raise TooLargeError(
                        f"{self.path.name!r} has a line of over 64 MB. Use netCDF or zarr."
                    )
                quotes = (
                    block.count('"') + rest[0].count('"') if '"' in block or '"' in rest[0] else 0
                )
                while quotes % 2 and len(rest) <= _LONGEST_CELL:  # A cell may hold line breaks.
                    rest.append(file.readline(_LONGEST_LINE))
                    quotes += rest[-1].count('"')
                block += "".join(rest)
                for mark in "\ufeff\x1a":
                    block = block.replace(mark, "") if mark in block else block
                yield block
                size = _BLOCK

    def lines(self, skip: int = 0) -> Iterator[str]:
        """One at a time."""
        return itertools.chain.from_iterable(map(io.StringIO, self.blocks(skip)))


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
        top = next(self.text.blocks(), "")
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
        waiting: collections.deque[tuple[str, int, Future[pd.DataFrame | None]]]
        waiting, threads = collections.deque(), min(pyarrow.cpu_count(), 8)

        def next_frames() -> Iterable[pd.DataFrame]:
            block, done, parsed = waiting.popleft()
            if (frame := parsed.result()) is not None:
                return [frame]
            return body.frames(_numbered(_split(io.StringIO(block), self.delimiter), done))

        with ThreadPoolExecutor(threads) as pool:
            for block, done, lines in self._blocks(body.first_row - 1):
                parsed = pool.submit(self._parse, block, done, lines, body, numeric, numbers)
                waiting.append((block, done, parsed))
                # Until the decimal mark is known, each block depends on those before it.
                while len(waiting) > (threads if numbers.decimal else 0):
                    yield from next_frames()
            while waiting:
                yield from next_frames()

    def _blocks(self, done: int) -> Iterator[tuple[str, int, int]]:
        """Each block of the wanted rows, the number of lines before it, and the number in it."""
        for block in self.text.blocks(done):
            lines = block.count("\n") + (not block.endswith("\n"))
            if done + lines >= self.wanted.stop:
                lines = self.wanted.stop - 1 - done
                block = "".join(itertools.islice(io.StringIO(block), lines))
            yield block, done, lines
            if (done := done + lines) + 1 >= self.wanted.stop:
                return

    def _parse(
        self,
        block: str,
        done: int,
        lines: int,
        body: Body,
        numeric: Collection[int],
        numbers: Numbers,
    ) -> pd.DataFrame | None:
        """Numbers as floats and all else as text; or None if the block is not plainly regular."""
        quoted, mark = '"' in block, numbers.decimal
        if (
            not numeric
            or (mark is None and numbers.european)
            or (quoted and f'{self.delimiter} "' in block)
        ):
            return None
        if self.delimiter == " " and not quoted:
            block = "\n".join(" ".join(line.split()) for line in block.split("\n"))
        content = block.encode()
        end = len(content) - (len(tail := content[-256:]) - len(tail.rstrip(b"\n")))
        lines -= max(len(content) - end - 1, 0)
        names = [str(i) for i in range(max(body.cells_in_a_row, body.width))]
        kinds = {
            name: pyarrow.float64() if i in numeric else pyarrow.string()
            for i, name in enumerate(names)
        }
        try:
            table = pyarrow.csv.read_csv(
                pyarrow.py_buffer(content)[:end],
                pyarrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=end + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=kinds, null_values=_NULLS, decimal_point=mark or "."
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
        texts = {
            i: pd.array(
                pyarrow.compute.ascii_ltrim(table.column(i), "" if self.delimiter == "\t" else " "),
                pd.ArrowDtype(pyarrow.string()),
            )
            for i in range(body.width)
            if i not in numeric
        }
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
            if reader.line_num + skipped - number > _LONGEST_CELL:
                raise csv.Error("a quote is not closed")
            yield Row(number + 1, cells)
            number = reader.line_num + skipped
    except csv.Error as error:
        raise InputError(f"Cannot split row {number + 1}: {error}. Check its quotes.") from error
