"""Time points as files name them: numbers with prefixes and units, dates, and clocks that wrap."""

import collections
import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.cells import DATE, Cell, Numbers, looks_numeric
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._errors import InputError, listing, warn
from fdaxr._labelled.inputs.grid import is_ordered, label_text

_NAMED_NUMBER = re.compile(r"(.*?)((?:[-+]?\d+(?:[.,]\d+)?|^[-+]?[.,]\d+)(?:e[-+]?\d+)?)(\D*)")
_TIME_WORDS = (
    "time", "t", "date", "timestamp", "frame", "day", "percent", "wavelength", "wavenumber",
)  # fmt: skip
_UNIT = re.compile(
    r"[munpkµμ]?(s|m|v|a|g|n|w|hz|pa|mol|l)|sec|secs|seconds?|min|mins|minutes?|h|hrs?|hours?|d|days?|"
    r"weeks?|deg|degs|degrees?|°[cf]?|rad|%.*|cm|cm-1|1/cm|n[.·*]?mm?|bw|a\.?u\.?|od|abs|rfu|k|"
    r"ppm|mmhg|bpm|db|frames?|\S{1,6}/\S{1,6}",
    re.IGNORECASE,
)


class NameForm(NamedTuple):
    """What stands around the number in a name."""

    prefix: str = ""
    suffix: str = ""


class TimeName(NamedTuple):
    """A name that holds a number or a date."""

    form: NameForm
    value: Cell


_DATES = NameForm("date")


def as_unit(cell: Cell) -> str | None:
    """The unit that a cell names, if it does."""
    if not isinstance(cell, str):
        return None
    bare = cell.strip("()[] ")
    bracketed = cell[0] in "([" and cell[-1] in ")]"
    return bare if bare and (bracketed or _UNIT.fullmatch(bare)) else None


def split_unit(name: str) -> tuple[str, str | None]:
    """'Time (ms)' as its name and its unit."""
    match = re.fullmatch(r"(.*?\S)\s*[(\[]([^()\[\]]+)[)\]]", name)
    return (match[1], match[2]) if match else (name, None)


def names_time(name: str) -> bool:
    """Whether a column's name says that it holds the points."""
    return name.casefold().split("(")[0].split("[")[0].strip() in _TIME_WORDS


def respelled(names: Sequence[Cell]) -> list[Cell]:
    """Column names with the signs that R and MATLAB hid: X.200 and x_0_5 are -200 and -0.5."""
    found = [
        re.fullmatch(r"([A-Za-z]+)([._]?)(\d+)(?:[._](\d+))?(e[.+]\d\d)?", str(name))
        for name in names
    ]
    marks = collections.defaultdict(list)
    for match in filter(None, found):
        marks[match[1]].append((match[2], float(f"{match[3]}.{match[4] or 0}")))
    signed = set()
    for prefix, parts in marks.items():
        marked = [value for mark, value in parts if mark]
        falling = (
            marked == sorted(marked, reverse=True)
            and [mark for mark, _ in parts[: len(marked)]].count("") == 0
        )
        if (
            marked
            and falling
            and (len(marked) < len(parts) or (prefix in "xX" and len(marked) > 1))
        ):
            signed.add(prefix)
    return [
        f"{m[1]}{'-' * bool(m[2])}{m[3]}{'.' + m[4] if m[4] else ''}"
        f"{(m[5] or '').replace('.', '-')}"
        if m and (m[1] in signed or (m[1] in "xX" and not m[2]))
        else name
        for name, m in zip(names, found, strict=True)
    ]


def split_name(name: Cell) -> TimeName | None:
    """A time point's name in its parts; None if it holds no number or date."""
    if isinstance(name, dt.date | dt.time | dt.timedelta):
        return TimeName(_DATES, name)
    text = str(name).casefold()
    if DATE.fullmatch(text):
        return TimeName(_DATES, str(name).lstrip("xX"))
    text, per_cm = re.subn(r"[ ._]?[(\[]?(cm\^?[-._⁻]?[1¹]|1/cm)[)\]]?$", "", text)
    match = _NAMED_NUMBER.fullmatch(text)
    suffix = "cm-1" if per_cm else match and match[3].strip()
    return TimeName(NameForm(match[1].strip(), suffix or ""), match[2]) if match else None


def whole_if_possible(times: Array) -> pd.Index:
    """Numbers as an index, of integers if they all are."""
    whole = (np.abs(times) < 2**53).all() and not (times % 1).any()
    return pd.Index(times.astype(np.int64) if whole else times)


def read_times(names: Sequence[Cell], request: Request, numbers: Numbers) -> pd.Index:
    """Cleaned cells or column names as numbers or dates. Names of no common form stay text."""
    if request.date_format:
        return _dates(names, request.date_format)
    if all(isinstance(name, float) for name in names):
        return whole_if_possible(np.array(names))
    if all(map(looks_numeric, names)):
        family, parts = NameForm(), list(names)
    else:
        split = [split_name(name) for name in names]
        families = collections.Counter(part.form for part in split if part)
        family, count = families.most_common(1)[0] if families else (NameForm(), 0)
        if 2 * count <= len(names):
            return pd.Index([str(name) for name in names], dtype=object)
        if odd := [
            n for n, part in zip(names, split, strict=True) if not part or part.form != family
        ]:
            raise InputError(
                f"The time point {odd[0]!r} is not written like the others. Correct it, or choose "
                f"the table's rows with {option('rows', 'FIRST-LAST')}."
            )
        parts = [part.value for part in split if part]
    if family == _DATES:
        return _dates(parts, None)
    reader = Numbers(request.decimal, numbers.european or numbers.decimal == ",")
    try:
        times = reader.read(pd.DataFrame({"time": parts}, dtype=object), ["time"])[:, 0]
    except InputError:
        if numbers.decimal is None:
            raise
        times = numbers.read(pd.DataFrame({"time": parts}, dtype=object), ["time"])[:, 0]
    if (
        family.prefix not in ("", "x")
        and all(str(part).startswith("-") for part in parts)
        and times[0] > times[-1]
    ):
        times = np.abs(times)  # day-1, day-2: the dash is no sign
    return whole_if_possible(times)


def _dates(names: Sequence[Cell], date_format: str | None) -> pd.Index:
    if all(isinstance(name, dt.date) for name in names):
        return pd.DatetimeIndex(names)
    texts = [str(name) for name in names]
    if not date_format and all(
        re.fullmatch(r"(\d+ days? )?\d+:\d\d(:.*)?", text) for text in texts
    ):
        return pd.to_timedelta([text + ":00" * (text.count(":") == 1) for text in texts])
    formats = [date_format or "ISO8601"]
    if not date_format and not re.match(r"\d{4}", texts[0]):
        days = ["%d-%m-", "%m-%d-", "%d-%b-", "%d-%B-", "%b-%d-", "%B-%d-"]
        clocks = ["", "-%H:%M", "-%H:%M:%S", "-%I:%M-%p", "-%I:%M:%S-%p"]
        formats = [day + year + clock for day in days for year in ("%Y", "%y") for clock in clocks]
        texts = [re.sub(r"[/., ]+", "-", text) for text in texts]
    readings = []
    for candidate in formats:
        with suppress(ValueError):
            readings.append(pd.to_datetime(texts, format=candidate, utc=True).tz_convert(None))
    if not readings or not all(readings[0].equals(other) for other in readings):
        doubt = "may have the day or the month first" if readings else "are not all valid dates"
        raise ambiguous(
            f"The times {listing(names, 3)} {doubt}.", option("date_format", "%d/%m/%Y")
        )
    return readings[0]


def _calendar(times: pd.Index) -> pd.Index | None:
    """Whole numbers such as 201912 or 20191231 as dates, if they pass a year's or month's end."""
    if times.dtype.kind not in "iu" or len(times) < 3 or len(set(times // 100)) < 2:
        return None
    for form, low, high in (("%Y%m", 180001, 220012), ("%Y%m%d", 18000101, 22001231)):
        if low <= times.min() and times.max() <= high:
            dates = pd.to_datetime(times.astype(str), format=form, errors="coerce")
            return None if dates.hasnans else dates
    return None


def unwrapped(times: pd.Index, order: Array, request: Request) -> pd.Index:
    """Times that start again, as at midnight, made to run on. `order` is that in one curve."""
    if (dates := _calendar(times)) is not None:
        months = np.sort(dates.year * 12 + dates.month)
        request.remarks.append(f"times such as {times[0]} read as dates")
        consecutive = (
            times.max() < 10**6 and (np.diff(months) == 1).all() and times.is_monotonic_increasing
        )
        return pd.Index(times.astype(str), dtype=object) if consecutive else dates
    if not is_ordered(times) or len(order) < 3:
        return times
    listed = times[order]
    falls = np.flatnonzero(listed[1:] < listed[:-1])
    if len(falls) != 1 or listed[-1] >= listed[0]:
        return times
    first, last, cut = listed[0], listed[-1], falls[0]
    span = (
        f"The times run from {label_text(first)} to {label_text(listed[cut])}, and then from "
        f"{label_text(listed[cut + 1])} to {label_text(last)}"
    )
    if times.dtype.kind == "m" and times.max() <= pd.Timedelta(days=1):
        request.remarks.append("clock times run on past midnight")
        return times.where(times > last + (first - last) / 2, times + pd.Timedelta(days=1))
    texts = [label_text(time) for time in listed]
    if texts == sorted(texts) and len(set(map(len, texts))) > 1:  # 10, 20, 5: sorted as text
        return times
    if times.dtype.kind == "M" or len(order) < len(times):
        warn(
            f"{span}. They were sorted. If they run on, give them increasing values.",
            request.warnings,
        )
        return times
    warn(
        f"{span}. They were taken to wrap around, so they keep this order and count as evenly "
        "spaced. If they do not, sort them or give them increasing values.",
        request.warnings,
    )
    return pd.CategoricalIndex([label_text(time) for time in times], texts, ordered=True)
