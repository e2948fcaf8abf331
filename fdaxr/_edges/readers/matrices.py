"""Curves from named arrays: a matrix with vectors of times and labels, or one for each group."""

from collections.abc import Collection, Mapping, Sized
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.cells import read_labels
from fdaxr._edges.readers.containers import Contents
from fdaxr._edges.readers.labels import label_table
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.times import names_time, unwrapped
from fdaxr._errors import InputError, listing, unknown, warn

_MORE_TIME_NAMES = (
    "times",
    "tvec",
    "x",
    "grid",
    "freq",
    "freqs",
    "frequency",
    "wavelengths",
    "argvals",
)


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _resolve(name: str, arrays: Mapping[str, Array]) -> list[str]:
    """A variable by name, in any case or without its struct; of a cell array, all matrices."""
    folded = name.casefold()
    for key in (
        str,
        str.casefold,
        lambda n: _last(n).casefold(),
        lambda n: n.casefold().partition("{")[0],
    ):
        if found := [n for n in arrays if key(n) in ((name,) if key is str else (folded,))]:
            return found
    return []


def _one(name: str, arrays: Mapping[str, Array]) -> str:
    if len(found := _resolve(name, arrays)) != 1:
        raise unknown("variable", name, arrays)
    return found[0]


def _named_time(arrays: Mapping[str, Array], request: Request) -> str | None:
    if request.time:
        return _one(request.time, arrays)
    named = [
        n
        for n in arrays
        if names_time(_last(n)) and n not in (*request.ignore, *request.label_names)
    ]
    return min(named, key=lambda name: _last(name).casefold() not in ("time", "t"), default=None)


def _axis(
    arrays: Mapping[str, Array],
    time: str | None,
    points: int,
    taken: Collection[str],
    request: Request,
) -> Axis:
    """The times that were named; or else a vector that can only be the times."""
    if time is None:
        fitting = [
            name
            for name, a in arrays.items()
            if a.shape == (points,)
            and a.dtype.kind in "iuf"
            and name not in (*taken, *request.ignore)
            if (np.diff(a * 1.0) > 0).all() or (np.diff(a * 1.0) < 0).all()
        ]
        if len(fitting) > 1:
            raise ambiguous(f"Which of {listing(fitting)} holds the time points?", option("time"))
        if not fitting:
            return Axis(pd.Index(np.arange(points)))
        time = fitting[0]
        if _last(time).casefold() not in _MORE_TIME_NAMES:
            warn(
                f"{time!r} was taken for the time points. If it is not, pass "
                f"{option('ignore', time)}.",
                request.warnings,
            )
    times = arrays[time]
    if times.ndim == 2 and (times == times[:1]).all():  # Each struct has its own copy.
        times = times[0]
    if times.shape != (points,):
        raise InputError(
            f"{time!r} has the shape {times.shape}, but the curves have {points} points."
        )
    request.remarks.append(f"times from {time!r}")
    return Axis(unwrapped(pd.Index(times), np.arange(points), request), _last(time))


def _orientations(
    contents: Contents, names: list[str], factors: list[str], time: str | None, request: Request
) -> list[str]:
    """Whether the curves can be the rows of these matrices, or their columns."""
    arrays, frame = contents.arrays, label_table(request)
    given = request.labels if frame is None else frame
    given = next(iter(given.values())) if isinstance(given, Mapping) else given
    ways = []
    for way, (across, along) in {"rows": (0, 1), "columns": (1, 0)}.items():
        curves, points = (
            sum(arrays[n].shape[across] for n in names[:1]),
            {arrays[n].shape[along] for n in names},
        )
        labelled = all(arrays[name].shape == (curves,) for name in factors)
        labelled &= given is None or len(cast(Sized, given)) == curves or len(names) > 1
        timed = time is None or arrays[time].shape[-1:] == tuple(points)
        allowed = request.layout in ("auto", way) and (
            way == "rows" or names[0] not in contents.in_rows
        )
        ways += [way] * (len(points) == 1 and labelled and timed and allowed)
    return ways


def read_matrices(contents: Contents, request: Request) -> xr.DataArray:
    """Several matrices are components of the same curves, or, if nothing labels them, groups."""
    arrays, time = contents.arrays, _named_time(contents.arrays, request)
    names = [
        found for name in request.value for found in _resolve(name, arrays) or [_one(name, arrays)]
    ]
    if not names:
        names = [
            n for n, a in arrays.items() if a.ndim > 1 and a.dtype.kind in "biuf" and n != time
        ]
        if len({name.partition("{")[0] for name in names}) != 1:
            raise ambiguous(
                f"Which of {listing(arrays)} holds the curves?",
                option("value"),
                "one such for each group",
            )
    if not all(2 <= arrays[name].ndim <= 2 + (len(names) == 1) for name in names):
        raise InputError(f"{listing(names)} must be matrices, or one array of 3 axes.")
    factors = [n for name in request.label_names or ("group",) for n in _resolve(name, arrays)]
    ways = _orientations(contents, names, factors, time, request)
    alike = len({arrays[name].shape for name in names}) == 1
    of_groups = len(names) > 1 and not factors and request.labels is None
    of_groups &= not alike or bool(request.by) or len(ways) > 1
    if not ways or not (alike or of_groups):
        shapes = listing(
            f"{name} {arrays[name].shape}" for name in (*names, *factors, time) if name
        )
        raise InputError(f"The shapes do not fit together: {shapes}.")
    if len(ways) > 1:
        raise ambiguous(
            f"The curves of {names[0]!r} may be its rows or its columns.",
            option("layout", "rows"),
            option("layout", "columns"),
        )
    parts = [arrays[name].swapaxes(0, 1) if ways == ["columns"] else arrays[name] for name in names]
    request.remarks.append(f"the {ways[0]} of {listing(names)}" + ", a group each" * of_groups)
    if of_groups:
        values = np.concatenate(parts)
        labels = {
            (*request.by, "group")[0]: np.repeat(np.array(names, object), list(map(len, parts)))
        }
        return assemble(values, _axis(arrays, time, values.shape[1], (), request), labels, request)
    values = np.stack(parts, -1) if len(names) > 1 else parts[0]
    along = [
        n
        for n, a in arrays.items()
        if a.shape == values.shape[:1] and n != time and n not in request.ignore
    ]
    asked = {_one(name, arrays): name for name in request.label_names if _resolve(name, arrays)}
    asked = {found: "group" for found in factors[:1] if not request.label_names} | asked
    labels = {
        asked.get(n, n): read_labels(pd.Series(arrays[n]), asked.get(n, n), request) for n in along
    }
    components = names if values.ndim == 2 or len(names) > 1 else ()
    return assemble(
        values, _axis(arrays, time, values.shape[1], along, request), labels, request, components
    )
