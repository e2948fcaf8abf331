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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._errors import InputError, warn

Rows = Iterator[tuple[int, list[Any]]]  # each with its number in the file, from 1

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMPRESSED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def _open(path: Path) -> Any:
    return COMPRESSED.get(path.suffix.lower(), open)(path, "rb")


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
            raise InputError(f"{path.name!r} is not text. Give it the ending of its real format.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                decoder.decode(head)
                head = file.read(2**22)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            warn(
                f"{path.name!r} is not UTF-8, so it was read as Windows-1252. If its labels look "
                f"wrong, name its code page, such as {option('encoding', 'cp1250')}.",
                request.warnings,
            )
            return "cp1252"
    return "utf-8"


def text_lines(path: Path, request: Request) -> Iterator[str]:
    """The decoded lines of a file."""
    encoding = _encoding(path, request)
    try:
        with _open(path) as raw, io.TextIOWrapper(raw, encoding, newline="") as file:
            for line in file:
                yield line.replace("\ufeff", "").replace("\x1a", "")
    except (UnicodeError, LookupError) as error:
        raise ambiguous(
            f"{path.name!r} cannot be read as {encoding}.", option("encoding")
        ) from error


def _split(lines: Any, delimiter: str) -> Any:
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


def text_rows(path: Path, request: Request) -> tuple[Rows, str]:
    """The cells of a delimited file, and its delimiter."""
    lines = text_lines(path, request)
    sample, skipped = list(itertools.islice(lines, 1)), 0
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(
        request.delimiter or "", request.delimiter
    )
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?[\s;,]*', sample[0], re.IGNORECASE)):
        delimiter, sample, skipped = delimiter or declared[1], [], 1
    while len(sample) < 200 and sum(map(len, sample)) < 2**24 and (line := next(lines, "")):
        sample.append(line)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"`delimiter` is one character, 'tab' or 'space', not {delimiter!r}.")
    delimiter = delimiter or _delimiter(sample)
    return _numbered(_split(itertools.chain(sample, lines), delimiter), skipped), delimiter


def _numbered(reader: Any, skipped: int) -> Rows:
    number = skipped
    try:
        for row in reader:
            if reader.line_num + skipped - number > 20:
                raise csv.Error("a quote is not closed")
            yield number + 1, row
            number = reader.line_num + skipped
    except csv.Error as error:
        raise InputError(f"Cannot split row {number + 1}: {error}. Check its quotes.") from error
