"""Factors: from a label per curve to levels and cells."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, spans
from fdaxr._errors import InputError, listing, plural, unknown

Names = str | Sequence[str] | None
Levels = dict[str, Any]  # a pandas Index for each name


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


def plain_labels(labels: Any) -> Any:
    """An index that zarr and netCDF accept: numbers, booleans and times stay, all else is text."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
    if not isinstance(index.dtype, np.dtype) or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return index
    return pd.Index([str(label) for label in index], dtype=object)


def _sort_key(label: Any) -> tuple[Any, ...]:
    return (1, label.casefold(), label) if isinstance(label, str) else (0, label)


def curve_names(data: xr.DataArray, dim: Hashable, positions: Array) -> str:
    """Some curves for a message, by their labels if the dimension has any."""
    if dim not in data.indexes:
        return "position " + listing(positions[:11].tolist()).replace(" and 1 more", ", ...")
    names = [repr(name) for name in data.indexes[dim][positions[:11]].tolist()]
    return listing(names).replace(" and 1 more", ", ...")


def factorise(data: xr.DataArray, name: str) -> tuple[Any, Array]:
    """The sorted levels that occur, and each curve's position among them."""
    variable = data.coords[name].variable
    seen: dict[Any, int] = {}
    codes = np.empty(variable.size, np.int32)
    if isinstance(variable.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(variable.to_index()).remove_unused_categories()
        labels, codes[:] = list(categorical.categories), categorical.codes
    else:
        # In pieces, as millions of lazy text labels would otherwise dwarf the moments.
        chunk = max(variable.chunks[0]) if variable.chunks else 1
        for at in spans(variable.size, chunk * max(2**19 // chunk, 1)):
            part = variable if at.stop - at.start == variable.size else variable[at]
            values = part.values if isinstance(part.dtype, np.dtype) else part.to_index()
            own, found = pd.factorize(values.astype(object) if part.dtype.kind in "TUS" else values)
            found = [v.decode() if isinstance(v, bytes) else v for v in pd.Index(found).tolist()]
            known = [-1 if _is_blank(v) else seen.setdefault(v, len(seen)) for v in found]
            codes[at] = np.array([*known, -1], np.int32)[own]
        try:
            labels = sorted(seen, key=_sort_key)
        except TypeError:
            labels = sorted(seen, key=str)
        rank = np.argsort([seen[label] for label in labels])
        codes = np.append(rank, -1).astype(np.int32)[codes]

    if (missing := np.flatnonzero(codes < 0)).size:
        raise InputError(
            f"The label {name!r} is missing for {plural(len(missing), 'curve')}: "
            f"{curve_names(data, variable.dims[0], missing)}. Fill it in, or drop those curves."
        )
    levels = plain_labels(labels)
    if not levels.is_unique:
        raise InputError(
            f"{name!r} mixes numbers and text that look alike ({listing(map(repr, labels))}). "
            "Give all its labels one type."
        )
    return levels, codes


def _is_blank(label: Any) -> bool:
    return isinstance(label, str) and not label.strip()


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


def cell_codes(data: xr.DataArray, by: Sequence[str], curves: int) -> tuple[Levels, Array]:
    """The levels of each factor, and each curve's cell in their C-ordered grid."""
    levels, codes = {}, np.zeros(curves, np.int32)
    for name in by:
        levels[name], own = factorise(data, name)
        if math.prod(map(len, levels.values())) > 100_000:
            raise InputError(
                f"{listing(by)} would make more than 100,000 cells. `by` names factors with a few "
                "levels each, not identifiers or measurements."
            )
        codes = codes * len(levels[name]) + own
    return levels, codes.astype(np.min_scalar_type(-int(codes.max()) - 1))


def cell_name(levels: Levels, cell: int) -> str:
    """A cell as the subject of a sentence."""
    index = np.unravel_index(cell, [len(own) for own in levels.values()] or [1])
    labels = [(name, own[i]) for (name, own), i in zip(levels.items(), index, strict=False)]
    if len(labels) < 2:
        return f"Group '{labels[0][1]}'" if labels else "The sample"
    return "Cell " + ", ".join(f"{name}='{label}'" for name, label in labels)


def check_cell_sizes(levels: Levels, counts: Array, cells: Array) -> None:
    """Each of `cells` needs a variance."""
    small = cells[counts[cells] < 2]
    if small.size:
        others = f" So do {plural(len(small) - 1, 'more cell')}." if len(small) > 1 else ""
        raise InputError(
            f"{cell_name(levels, small[0])} has {plural(counts[small[0]], 'curve')}; a variance "
            f"needs at least 2.{others} Drop it, merge it with another, or use hypotheses that "
            "give it no weight."
        )


def find_level(levels: Any, label: Any, factor: str) -> int:
    """The position of a level. Its text stands for it too, as on a command line."""
    own = levels.tolist()
    for candidates, wanted in ((own, label), (list(map(str, own)), str(label))):
        if wanted in candidates:
            return int(candidates.index(wanted))
    raise unknown("level", label, own, f" in {factor!r}")
