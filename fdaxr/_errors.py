"""The errors and warnings that every layer shares, and the wording they have in common."""

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the way out."""


class TooLargeError(InputError):
    """The work would not fit in memory. Raised before any long work starts."""


class FdaxrWarning(UserWarning):
    """Something about the data or the options that may change how a result should be read."""


class AdviceWarning(FdaxrWarning):
    """The data suggest that another sampler would give a sounder p-value."""


class DependenceWarning(FdaxrWarning):
    """Some curves seem to share a subject."""


class Notes(list[str]):
    """The warnings that are kept with curves or a result. `quiet` ones are only kept."""

    def __init__(self, lines: Iterable[str] = (), *, quiet: bool = False) -> None:
        super().__init__(lines)
        self.quiet = quiet


def warn(
    message: str, notes: Notes | None = None, category: type[FdaxrWarning] = FdaxrWarning
) -> None:
    """Warn from the user's own line, and add the message to the `notes`."""
    if notes is not None:
        notes.append(message)
        if notes.quiet:
            return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join items for a message, cutting a long list short."""
    items = list(items)
    text = ", ".join(map(str, items[:most])) or "none"
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def plural(count: int, noun: str) -> str:
    """'1 curve', '2 curves'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among the `known` ones, with the nearest as a hint."""
    known = list(known)
    folded = {str(item).casefold(): item for item in known[:1000]}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return InputError(
        f"Unknown {kind} {name!r}{where}.{hint} Choose from: {listing(known, most=20)}."
    )


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, which comes with the '{extra}' extra. "
            f'In the fdaxr checkout, run: pip install ".[{extra}]"'
        ) from error
