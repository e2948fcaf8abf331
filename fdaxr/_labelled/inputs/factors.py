"""Factors: from a label per curve to levels and cells."""

import collections
import math
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, spans
from fdaxr._errors import InputError, listing, plural, unknown
from fdaxr._graph.membership import Membership, census
from fdaxr._graph.progress import Progress
from fdaxr._graph.tasks import computed

Names = str | Sequence[str] | None
Levels = dict[str, pd.Index]
_MOST_LOADED = 2**20  # More lazy labels than this stay on the workers.


class Factor(NamedTuple):
    """One label of the curves."""

    levels: pd.Index  # those that occur, sorted
    codes: Array  # each curve's position among them


class Grouping(NamedTuple):
    """Some factors together. Cells are the C-ordered grid of their levels."""

    levels: Levels
    members: Membership


def as_names(names: Names, argument: str) -> tuple[str, ...]:
    """None, one name or several, as a tuple."""
    try:
        found = () if names is None else (names,) if isinstance(names, str) else tuple(names)
    except TypeError:
        found = (names,)  # type: ignore[assignment]
    if not all(isinstance(name, str) for name in found) or len(set(found)) < len(found):
        raise InputError(
            f"`{argument}` takes a name or a list of different names. To attach labels to "
            "curves, use fdaxr.curves(values, group=labels)."
        )
    return found


def plain_labels(labels: Iterable[Hashable]) -> pd.Index:
    """An index that zarr and netCDF accept: numbers, booleans and times stay, all else is text."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
    if not isinstance(index.dtype, np.dtype) or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return index
    return pd.Index([str(label) for label in index], dtype=object)


def _sort_key(label: Hashable) -> tuple[Hashable, ...]:
    return (1, label.casefold(), label) if isinstance(label, str) else (0, label)


def curve_names(names: pd.Index | None, positions: Array) -> str:
    """Some curves for a message, by their names if they have any."""
    shown = positions[:11].tolist() if names is None else map(repr, names[positions[:11]].tolist())
    return "position " * (names is None) + listing(shown).replace(" and 1 more", ", ...")


def label_values(variable: xr.Variable, curves: slice = slice(None)) -> Array:
    """Some of a coordinate's labels, in memory."""
    if variable.chunks is not None:
        return computed(variable.data[curves])
    values = variable.values if isinstance(variable.dtype, np.dtype) else variable.to_index()
    return cast(Array, values[curves])


def _distinct(values: Array) -> tuple[Array, list[Hashable]]:
    """Each value's place in the list of those that occur, whose last entry, None, is a gap."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "U" and values.itemsize in (4, 8):
        codes, packed = pd.factorize(np.ascontiguousarray(values).view(f"u{values.itemsize}"))
        found = packed.view(values.dtype)
    else:
        codes, found = pd.factorize(values.astype(object) if values.dtype.kind in "TUS" else values)
    labels = (v.decode() if isinstance(v, bytes) else v for v in pd.Index(found).tolist())
    kept = [None if isinstance(label, str) and not label.strip() else label for label in labels]
    return codes, [*kept, None]


def _in_order(labels: Iterable[Hashable]) -> list[Hashable]:
    try:
        return sorted(set(labels) - {None}, key=_sort_key)
    except TypeError:
        return sorted(set(labels) - {None}, key=str)


def _as_levels(labels: list[Hashable], name: str) -> pd.Index:
    levels = plain_labels(labels)
    if not levels.is_unique:
        raise InputError(
            f"{name!r} mixes numbers and text that look alike ({listing(map(repr, labels))}). "
            "Give all its labels one type."
        )
    return levels


def _missing_labels(name: str, count: int, which: str = "") -> InputError:
    return InputError(
        f"The label {name!r} is missing for {plural(count, 'curve')}{which}. Fill it in, or drop "
        "those curves."
    )


def level_codes(data: xr.DataArray, name: str) -> Factor:
    """Read one factor."""
    variable = data.coords[name].variable
    codes = np.empty(variable.size, np.int32)
    if isinstance(variable.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(variable.to_index()).remove_unused_categories()
        labels, codes[:] = list(categorical.categories), categorical.codes
    else:
        # In pieces, as millions of lazy text labels would otherwise dwarf the moments.
        seen: dict[Hashable, int] = {None: 0}
        chunk = max(variable.chunks[0]) if variable.chunks else 1
        for at in spans(variable.size, chunk * max(2**19 // chunk, 1)):
            places, found = _distinct(label_values(variable, at))
            codes[at] = np.array([seen.setdefault(label, len(seen)) for label in found])[places]
        labels = _in_order(seen)
        codes = (np.argsort([0, *(seen[label] for label in labels)]) - 1).astype(np.int32)[codes]
    if (missing := np.flatnonzero(codes < 0)).size:
        names = data.indexes.get(variable.dims[0])
        raise _missing_labels(name, len(missing), f": {curve_names(names, missing)}")
    return Factor(_as_levels(labels, name), codes)


def curve_dimension(data: xr.DataArray, by: Sequence[str]) -> str:
    """The dimension that all the factors lie along."""
    for name in by:
        if name not in data.coords or data.coords[name].ndim != 1:
            if name in data.coords:
                raise InputError(
                    f"The factor {name!r} must have one label per curve, but its dimensions are "
                    f"({listing(data.coords[name].dims)})."
                )
            candidates = [n for n, c in data.coords.items() if c.ndim == 1 and n not in data.dims]
            error = unknown("factor", name, candidates)
            raise InputError(f"{error} `by` names coordinates with one label per curve.")
    dims = {str(data.coords[name].dims[0]) for name in by}
    if len(dims) > 1:
        raise InputError(
            f"The factors {listing(by)} lie along different dimensions ({listing(sorted(dims))}). "
            "Factors label curves; name a within-subject dimension in `components` as well."
        )
    return dims.pop()


def _check_cell_count(by: Sequence[str], cells: int) -> None:
    if cells > 100_000:
        raise InputError(
            f"{listing(by)} would make more than 100,000 cells. `by` names factors with a few "
            "levels each, not identifiers or measurements."
        )


def group_curves(data: xr.DataArray, by: Sequence[str], curves: int) -> Grouping:
    """The levels of each factor, and each curve's cell."""
    if by and curves > _MOST_LOADED and all(data.coords[name].chunks for name in by):
        return _group_lazily(data, by)
    levels, codes = {}, np.zeros(curves, np.int32 if by else np.int8)
    for name in by:
        levels[name], places = level_codes(data, name)
        _check_cell_count(by, math.prod(map(len, levels.values())))
        codes = codes * len(levels[name]) + places
    cells = math.prod(map(len, levels.values()))
    counts = np.bincount(codes, minlength=cells) if by else np.array([curves])
    return Grouping(
        levels, Membership(counts, codes.astype(np.min_scalar_type(-cells), copy=False))
    )


def _count_cells(by: Sequence[str], *factors: list[Array]) -> collections.Counter[Hashable]:
    total = collections.Counter[Hashable]()
    for chunk in zip(*factors, strict=True):
        places, found = zip(*map(_distinct, chunk), strict=True)
        shape = tuple(map(len, found))
        _check_cell_count(by, math.prod(size - 1 for size in shape))
        counts = np.bincount(np.ravel_multi_index(places, shape, mode="wrap"))
        for cell in np.flatnonzero(counts):
            index = zip(found, np.unravel_index(cell, shape), strict=True)
            total[tuple(labels[i] for labels, i in index)] += int(counts[cell])
    return total


def _encode(positions: list[dict[Hashable, int]], chunk: Sequence[Array]) -> Array:
    codes = np.zeros(len(chunk[0]), np.int32)
    for position, values in zip(positions, chunk, strict=True):
        places, found = _distinct(values)
        codes *= len(position)
        codes += np.array([position[label] for label in found[:-1]], np.int32)[places]
    return codes


def _group_lazily(data: xr.DataArray, by: Sequence[str]) -> Grouping:
    labels = tuple(data.coords[name].data for name in by)
    with Progress(None) as progress:
        found = cast(
            dict[tuple[Hashable, ...], int], census(labels, partial(_count_cells, by), progress)
        )
    levels, positions = {}, []
    for i, name in enumerate(by):
        if missing := sum(count for cell, count in found.items() if cell[i] is None):
            raise _missing_labels(name, missing)
        ordered = _in_order(cell[i] for cell in found)
        levels[name] = _as_levels(ordered, name)
        positions.append({label: place for place, label in enumerate(ordered)})
    _check_cell_count(by, math.prod(map(len, positions)))
    counts = np.zeros(tuple(map(len, positions)), np.int64)
    for cell, count in found.items():
        counts[tuple(place[label] for place, label in zip(positions, cell, strict=True))] = count
    return Grouping(levels, Membership(counts.ravel(), None, labels, partial(_encode, positions)))


def cell_name(levels: Levels, cell: int) -> str:
    """A cell as the subject of a sentence."""
    if not levels:
        return "The sample"
    index = np.unravel_index(cell, tuple(map(len, levels.values())))
    labels = {name: levels[name][i] for name, i in zip(levels, index, strict=True)}
    if len(labels) == 1:
        return f"Group '{labels.popitem()[1]}'"
    return "Cell " + ", ".join(f"{name}='{label}'" for name, label in labels.items())


def check_cell_sizes(levels: Levels, counts: Array, cells: Array, unit: str = "curve") -> None:
    """Each of `cells` needs a variance."""
    small = cells[counts[cells] < 2]
    if small.size:
        others = f" So do {plural(len(small) - 1, 'more cell')}." if len(small) > 1 else ""
        raise InputError(
            f"{cell_name(levels, small[0])} has {plural(counts[small[0]], unit)}; a variance "
            f"needs at least 2.{others} Drop it, merge it with another, or use hypotheses that "
            "give it no weight."
        )


def find_level(levels: pd.Index, label: Hashable, factor: str) -> int:
    """The position of a level. Its text stands for it too, as on a command line."""
    known = levels.tolist()
    if label in known:
        return int(known.index(label))
    if str(label) in (texts := list(map(str, known))):
        return texts.index(str(label))
    raise unknown("level", label, known, f" in {factor!r}")
