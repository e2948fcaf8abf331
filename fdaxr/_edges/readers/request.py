"""What the caller said about a file, and what the reader has to say back."""

from dataclasses import dataclass, field
from typing import Any

from fdaxr._errors import InputError, Notes


@dataclass(frozen=True)
class Request:
    """The arguments of `read_curves`."""

    by: tuple[str, ...]
    id: tuple[str, ...]
    time: str | None
    value: tuple[str, ...]
    subject: str | None
    ignore: tuple[str, ...]
    layout: str
    labels: Any
    pattern: str | None
    header: int | bool | None
    sheet: str | int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_format: str | None
    scratch: str | None = None  # a folder for values that are not to be held in memory
    warnings: Notes = field(default_factory=Notes)
    remarks: list[str] = field(default_factory=list)

    @property
    def label_names(self) -> tuple[str, ...]:
        """The columns that were named as labels of curves."""
        return tuple(dict.fromkeys((*self.by, *self.id, *filter(None, [self.subject]))))


def option(name: str, example: str = "...") -> str:
    """An argument together with its flag, since a message may reach either kind of user."""
    value = repr(example) if example != "..." else example
    return f"{name}={value} (--{name.replace('_', '-')} {example})"


def ambiguous(what: str, *options: str) -> InputError:
    """The error for a file that can be read in several ways."""
    return InputError(f"{what} Settle it with {' or '.join(options)}.")
