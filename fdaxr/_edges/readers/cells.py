"""What a cell of a table means: a number or a label."""

import collections
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._errors import InputError, Notes, listing, warn

Cell = Any  # text, a number, a date or None
MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", ".", "-", "?"}
# Invisible characters go; the minus sign and full-width forms become ASCII.
_PLAIN: dict[int, int | None] = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_PLAIN |= {0x2212: ord("-")} | {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"x?(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d{{4}}-\d\d$"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d+|{_MONTH}[- ]\d+.*)"
    r"([ t].*)?|\d+:\d\d(:\d\d(\.\d+)?)?"
)


def clean(cell: Cell) -> Cell:
    """Text without stray or invisible spaces. An empty cell is None."""
    if not isinstance(cell, str):
        return None if pd.isna(cell) is True else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_PLAIN)
    return " ".join(cell.split()) or None


def looks_numeric(cell: object) -> bool:
    """Whether a cleaned cell is a number in some convention."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell)) and not DATE.fullmatch(cell)
    return isinstance(cell, Number) and not isinstance(cell, bool)


def looks_missing(cell: object) -> bool:
    """Whether a cleaned cell stands for a missing number."""
    return cell is None or (isinstance(cell, str) and cell.casefold() in MISSING)


def mostly_numeric(cells: pd.Series) -> bool:
    """Whether a column holds numbers, even if a few of its cells are text."""
    kinds = [
        looks_numeric(c) for c in map(clean, cells.iloc[:200].tolist()) if not looks_missing(c)
    ]
    return 2 * sum(kinds) > len(kinds)


class Numbers:
    """Reads numbers, and keeps to the decimal mark that the first of them show."""

    def __init__(self, decimal: str | None, european: bool = False) -> None:
        self.decimal = decimal
        self.european = european  # Something else in the file hints at decimal commas.

    def _settle(self, cells: Sequence[Cell]) -> None:
        texts = [text for c in cells if isinstance(c, str) and looks_numeric(text := clean(c))]
        votes, unclear, whole = collections.Counter[str](), [], False
        for text in texts:
            marks = re.findall("[.,]", text)
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
                unclear.append(text)
            elif len(marks) > 1 and len(set(marks)) == 1:
                votes[",."[marks[0] == ","]] += 1
            elif marks:
                votes[marks[-1]] += 1
            else:
                whole = whole or bool(re.fullmatch(r"[-+]?[1-9]\d{1,2}", text))
        commas = [text for text in unclear if "," in text]
        if votes:
            self.decimal = votes.most_common(1)[0][0]
        elif commas or (unclear and whole and self.european):
            raise ambiguous(
                f"In {(commas or unclear)[0]!r} the mark may set off decimals or thousands.",
                option("decimal", ","),
                option("decimal", "."),
            )

    def _parse(self, cell: Cell) -> float:
        cell = clean(cell)
        if looks_missing(cell):
            return np.nan
        if not isinstance(cell, str):
            if not looks_numeric(cell):
                raise ValueError(cell)
            return float(cell)
        mark, other = (",", ".") if self.decimal == "," else (".", ",")
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+([{mark}]\d*)?", cell):
            cell = re.sub(f"[{other}' ]", "", cell)
        if other in cell or "_" in cell:
            raise ValueError(cell)
        return float(cell.replace(mark, "."))

    def read(self, frame: pd.DataFrame, names: Sequence[str]) -> Array:
        """The cells as floats. The frame's index holds the row numbers."""
        kinds = set(frame.dtypes)
        if all(dtype.kind in "iuf" for dtype in kinds):
            narrow = all(dtype == np.float32 for dtype in kinds)
            return np.asarray(frame.to_numpy(np.float32 if narrow else float, na_value=np.nan))
        cells = frame.to_numpy(object).ravel()
        if self.decimal is None:
            self._settle(cells[:: len(cells) // 20_000 | 1])
        with suppress(TypeError, ValueError):  # Clean text needs no call for each cell.
            text = "\0".join(cells)
            if not any(mark in text for mark in ("_", "." if self.decimal == "," else ",")):
                plain = text.replace(",", ".").split("\0") if self.decimal == "," else cells
                return np.array(plain, object).astype(float).reshape(frame.shape)
        if self.decimal is None:
            self._settle(cells)
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                values[i] = self._parse(cell)
            except (TypeError, ValueError):
                row, column = divmod(i, frame.shape[1])
                raise InputError(
                    f"Row {frame.index[row]}, column {names[column]!r} holds {str(cell)[:40]!r}, "
                    f"which is not a number like the others. Correct it, or empty it if it is "
                    f"missing. To leave out a column, use {option('ignore')}; for a footer or "
                    f"another block, {option('rows', 'FIRST-LAST')}."
                ) from None
        return values.reshape(frame.shape)


def read_labels(cells: pd.Series, name: str, request: Request | None) -> Any:
    """A column of labels: numbers if all are, otherwise text. "NA" is a label like any other.

    Labels that differ only by case or spaces are pointed out to the `request`, if it may use
    the column as a factor.
    """
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return pd.Categorical(cells)
    if cells.dtype.kind in "biufmM" and not cells.hasnans:
        return np.asarray(cells.to_numpy(getattr(cells.dtype, "numpy_dtype", None)))
    codes, raw = pd.factorize(cells)
    raw = raw.to_numpy(object).tolist()
    if (codes >= 0).all() and all(isinstance(cell, str) for cell in raw):
        text = "\n".join(raw) + "\n"  # Many plain names or numbers need no look at each.
        if (
            len(raw) > 100
            and text.count("\n") == len(raw)
            and name not in (request.by if request else ())
        ):
            if re.fullmatch(r"(?:(?:0|[1-9][0-9]{0,14})\n)++", text):
                return np.array(list(map(int, raw)))[codes]
            if re.fullmatch(r"(?:[A-Za-z][!-~]*\n)++", text):
                return np.array(raw, object)[codes]
    labels = [clean(cell) for cell in raw]
    present = [label for label in labels if label is not None]
    if request and (name in request.label_names or (not request.by and len(raw) <= 100)):
        _point_out([cell for cell in raw if isinstance(cell, str)], name, request.warnings)
    converted: list[Cell] = [None if label is None else str(label) for label in labels]
    with suppress(TypeError, ValueError):
        values = [float(str(label).replace(",", ".")) for label in present if looks_numeric(label)]
        if len(values) == len(present) and len(set(values)) == len(set(present)):
            whole = all(value.is_integer() for value in values)
            padded = any(re.match(r"0\d|.*,\d{3}$", str(label)) for label in present)
            if not padded and max(map(abs, values)) < 2**53:
                lookup = dict(zip(present, map(int, values) if whole else values, strict=True))
                converted = [lookup.get(label) for label in labels]
    if (codes < 0).any() or None in converted or isinstance(converted[0], str):
        return np.array([*converted, None], object)[codes]
    return np.array(converted)[codes]


def _point_out(raw: list[str], name: str, warnings: Notes) -> None:
    alike = collections.defaultdict(list)
    for cell in raw:
        alike[(clean(cell) or "").replace(" ", "").rstrip(".").casefold()].append(cell)
    for key, cells in list(alike.items()):
        if key and len(cells) > 1:
            merged = len(set(map(clean, cells))) == 1
            warn(
                f"In {name!r}, the labels {listing(map(repr, cells))} differ only by "
                + (
                    "stray spaces, and were read as one."
                    if merged
                    else "case, spaces or a period, and were kept apart. Is that meant?"
                ),
                warnings,
            )
