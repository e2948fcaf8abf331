"""One axis of the domain: where its points lie, where it breaks, and how to name its points."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from fdaxr._core.arrays import Array

_BREAK = 5  # how many times larger than the steps around it a step must be
_NEARBY = 5  # steps on each side that show what is usual there


def is_ordered(labels: pd.Index) -> bool:
    """Whether labels are positions on a line: numbers or times, not text."""
    return labels.dtype.kind in "iufmM" or isinstance(labels, xr.CFTimeIndex)


def positions(labels: pd.Index) -> Array:
    """Ordered labels as numbers. Times count seconds from the first."""
    if labels.dtype.kind == "f":
        return np.asarray(labels, np.float64)
    if labels.dtype.kind in "iu":
        return np.asarray(np.asarray(labels, np.int64) - int(labels[0]), np.float64)
    return np.asarray(pd.to_timedelta(labels - labels[0]) / pd.Timedelta(seconds=1))


def breaks_between(places: Array) -> Array:
    """For each step between increasing numbers, whether it is a break.

    A break is far larger than the step on each side, and than most steps nearby. The two steps
    around a lone point are judged together.
    """
    steps = np.diff(places)
    broken = np.zeros(len(steps), bool)
    if len(steps) < 3 or steps.max() < _BREAK * steps.min():
        return broken
    large = steps * (1 + 1e-9) / _BREAK
    broken[1:-1] = large[1:-1] >= np.maximum(steps[:-2], steps[2:])
    pair = np.minimum(large[1:-2], large[2:-1]) >= np.maximum(steps[:-3], steps[3:])
    broken[1:-2] |= pair
    broken[2:-1] |= pair
    found = np.flatnonzero(broken)
    windows = sliding_window_view(np.pad(steps, _NEARBY, constant_values=np.nan), 2 * _NEARBY + 1)
    if found.size:
        broken[found] = large[found] >= np.nanquantile(windows[found], 0.5, 1, method="lower")
    return broken


def breaks(labels: pd.Index) -> Array:
    """For each step between sorted labels, whether it is a break. Text has none."""
    if not is_ordered(labels) or len(labels) < 2:
        return np.zeros(max(len(labels) - 1, 0), bool)
    return breaks_between(positions(labels))


def widths(labels: pd.Index) -> Array:
    """How much of the axis each point stands for, at most 1. No width comes from a break."""
    if not is_ordered(labels) or len(labels) < 2:
        return np.ones(len(labels))
    places, broken = positions(labels), breaks(labels)
    width = np.abs(np.gradient(places))
    steps = np.diff(places)
    for i in np.flatnonzero(broken):
        width[i] = steps[:i][~broken[:i]][-1]
        width[i + 1] = steps[i:][~broken[i:]][0]
    return np.asarray(width / width.max())


def label_text(label: Hashable) -> str:
    """A label or a point in time, with all the digits that matter and no others."""
    if isinstance(label, float | np.floating):
        number = float(label)
        if not 1e5 <= abs(number) < 1e19:
            return f"{number:.7g}"
        return np.format_float_positional(number, 6, trim="-")
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, pd.Timedelta | np.timedelta64):
        return _duration_text(pd.Timedelta(label))
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    return str(label).removesuffix(" 00:00:00")


def _duration_text(duration: pd.Timedelta) -> str:
    minutes, seconds = divmod(abs(duration).total_seconds(), 60)
    if not minutes and seconds:
        return f"{duration.total_seconds():.9g} s"
    if minutes >= 48 * 60:
        return str(duration).removesuffix(" 00:00:00")
    clock = f"{int(minutes // 60)}:{int(minutes % 60):02}"
    rest = f":{'0' * (seconds < 10)}{seconds:.9g}" if seconds else ""
    return f"{'-' if duration.value < 0 else ''}{clock}{rest}"


def pieces_of(places: Array) -> Array:
    """For each of some increasing numbers, how many breaks lie before it."""
    return np.append(0, breaks_between(places).cumsum())
