"""What the caller said about a file, and what the reader has to say back."""

import pathlib
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from fdaxr._errors import InputError, Notes, TooLargeError
from fdaxr._graph.resources import ensure_fits


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `read_curves`."""

    by: tuple[str, ...]
    id: tuple[str, ...]
    time: str | None
    value: tuple[str, ...]
    subject: str | None
    ignore: tuple[str, ...]
    layout: str
    labels: object
    pattern: str | None
    header: int | bool | None
    sheet: tuple[str | int, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_format: str | None
    rows: range | None
    regrid: int | None
    cycle: bool
    scratch: str | None = None  # a folder for values that are not to be held in memory
    warnings: Notes = field(default_factory=Notes)
    steps: list[str] = field(default_factory=list)  # what was done to the values
    remarks: list[str] = field(default_factory=list)

    def without_labels(self, names: Collection[str]) -> "Request":
        """For a part of the source, when these labels come from elsewhere."""
        given = {name.casefold() for name in names}
        by, ids = (tuple(n for n in ns if n.casefold() not in given) for ns in (self.by, self.id))
        subject = None if (self.subject or "").casefold() in given else self.subject
        return replace(self, by=by, id=ids, subject=subject, labels=None, pattern=None)

    def spelling(self, name: str) -> str:
        """A label's name as the caller wrote it."""
        known = {name.casefold(): name for name in ("group", *self.label_names)}
        return known.get(name.casefold(), name)

    @property
    def label_names(self) -> tuple[str, ...]:
        """The columns that were named as labels of curves."""
        return tuple(dict.fromkeys((*self.by, *self.id, *filter(None, [self.subject]))))


def option(name: str, example: str = "...") -> str:
    """An argument together with its flag, since a message may reach either kind of user."""
    value = repr(example) if example != "..." else example
    typed = f'"{example}"' if re.search(r"[ <>()*?|]", example) else example
    return f"{name}={value} (--{name.replace('_', '-')} {typed})"


def ambiguous(what: str, *options: str) -> InputError:
    """The error for a file that can be read in several ways."""
    return InputError(f"{what} Settle it with {' or '.join(options)}.")


def row_range(rows: str | tuple[int, int | None] | None) -> range | None:
    """The argument `rows` as row numbers."""
    if rows is None:
        return None
    text = (
        "-".join("" if n is None else str(n) for n in rows)
        if isinstance(rows, tuple | list)
        else str(rows)
    )
    match = re.fullmatch(r"\s*(\d*)\s*[-:]\s*(\d*)\s*", text)
    if not match or not (found := range(int(match[1] or 1), int(match[2] or 2**62) + 1)):
        raise InputError(
            f"`rows` is the first and last row, counted from 1, such as '3-20'; not {rows!r}."
        )
    return found


def check_size(size: float, what: str, request: Request) -> None:
    """Refuse to hold a large table in memory."""
    way_out = "Turn it into a store, and test that: fdaxr convert FILE STORE.zarr"
    if request.scratch is None and size > 10**9:
        raise TooLargeError(
            f"{what} holds at least {size / 1e9:.1f} GB, and tables are read into memory up to 1 "
            f"GB. {way_out}"
        )


def check_values_fit(values: float, what: str, request: Request) -> None:
    """Refuse numbers that would not fit in memory twice, as they are while being joined."""
    if request.scratch is None:
        ensure_fits(
            17.0 * values,
            what,
            "Turn it into a store, and test that: fdaxr convert FILE STORE.zarr",
        )


def unsupported(path: pathlib.Path) -> InputError:
    """The error for a format that is not read."""
    return InputError(
        f"{path.name!r} is not text, nor in another format that is read. These are: CSV, TSV and "
        "other delimited text (also .gz, .bz2, .xz), .mot, .sto, .ts, Excel, .ods, Parquet, .npy, "
        ".npz, .mat, .rda, .rds, netCDF (.nc) and zarr. Export it as one, or give it the ending of "
        "its real format."
    )
