"""From the bytes of a text file, compressed or not and in any encoding, to lines of UTF-8."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from fdaxr._core.arrays import spans
from fdaxr._edges.readers.request import Request, ambiguous, check_size, option, unsupported
from fdaxr._errors import InputError, TooLargeError, warn

_BLOCK = 2**23  # bytes
LONGEST_CELL = 20  # lines
_LONGEST_LINE = 2**26  # bytes
_EXTEND_ASCII = ("utf-8", "utf-8-sig", "cp1252")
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

    def _pieces(self) -> Iterator[bytes]:
        """The text in pieces that start small, and may end anywhere."""
        with self._guard(), _open(self.path) as file:
            decoder, size = codecs.getincrementaldecoder(self.encoding)(), _BLOCK // 64
            extends_ascii, after_return = codecs.lookup(self.encoding).name in _EXTEND_ASCII, False
            while piece := file.read(size) + file.readline(size):  # Whole lines save a copy.
                if not (extends_ascii and piece.isascii() and not decoder.getstate()[0]):
                    piece = decoder.decode(piece).replace("\ufeff", "").encode()
                piece = piece.removeprefix(b"\n") if after_return else piece
                after_return = piece.endswith(b"\r")
                if b"\r" in piece:
                    piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                yield piece.replace(b"\x1a", b"") if b"\x1a" in piece else piece
                size = min(2 * size, _BLOCK)
            decoder.decode(b"", final=True)

    def blocks(self, skip: int = 0) -> Iterator[bytes]:
        """Whole lines, after the first `skip`. The first block is small, to learn from."""
        text = b""
        for piece in self._pieces():
            text += piece
            if skip:
                *dropped, text = text.split(b"\n", skip)
                skip -= len(dropped)
            if len(text) - text.rfind(b"\n") > _LONGEST_LINE:
                raise TooLargeError(
                    f"{self.path.name!r} has a line of over 64 MB. Use netCDF or zarr."
                )
            if len(text) >= _BLOCK // 64 and (end := _end_of_rows(text)):
                yield text[:end]
                text = text[end:]
        if text and not skip:
            yield text

    def lines(self, skip: int = 0) -> Iterator[str]:
        """One at a time."""
        return itertools.chain.from_iterable(map(lines_in, self.blocks(skip)))


def count_lines(block: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    codes = np.frombuffer(block, np.uint8)
    ends = sum(np.count_nonzero(codes[at] == ord("\n")) for at in spans(len(codes), 2**18))
    return int(ends) + (not block.endswith(b"\n"))


def lines_in(block: bytes) -> Iterator[str]:
    """Those of a block."""
    return map(bytes.decode, io.BytesIO(block))


def _end_of_rows(text: bytes) -> int:
    """The end of the last whole line, or of one before it if a quoted cell goes on from there."""
    last = end = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    for _ in range(LONGEST_CELL):
        if quotes % 2 == 0:
            return end
        start = text.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - text.count(b'"', start, end), start
    return last
