"""A family of hypotheses, matched to the cells and components of the data by label."""

import collections
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import Hypothesis, is_attainable, reduce_rows
from fdaxr._errors import InputError, Notes, listing, plural, unknown, warn
from fdaxr._labelled.inputs.factors import check_cell_sizes, find_level, plain_labels
from fdaxr._labelled.inputs.layout import Layout
from fdaxr._labelled.inputs.matching import Values, conform
from fdaxr._labelled.questions.builders import (
    BUILDERS,
    ContrastRows,
    Design,
    every_built_row,
    zero_contrast,
)


@dataclass(frozen=True)
class Family:
    """A contrast that does not carry a components dimension applies to each of its labels."""

    rows: ContrastRows  # over the layout's factors, then the components that the contrasts carry
    free: tuple[str, ...]  # the components that they do not carry
    matrix: Array  # (contrasts * free components, cells, components)
    names: list[str]
    hypotheses: list[Hypothesis]

    @property
    def cells(self) -> Array:
        """The cells that have weight."""
        return np.flatnonzero(self.matrix.any((0, 2)))


def _named_rows(name: str, by: tuple[str, ...], layout: Layout, counts: Array) -> ContrastRows:
    if not by and name != "each":
        raise InputError(f"{name!r} compares groups, so `by` must name a factor.")
    for factor in set(by) - {*layout.factors, *layout.components}:
        raise unknown("factor", factor, layout.factors)
    if set(layout.factors) - set(by):
        raise _other_factors(layout, by)
    check_cell_sizes(layout.factors, counts, np.flatnonzero(counts))
    sizes = xr.Variable(tuple(layout.factors), counts.reshape(layout.shape(list(layout.factors))))
    occupied = sizes.set_dims(dict(zip(by, layout.shape(by), strict=True))).values > 0
    return BUILDERS[name](Design({dim: layout.labels(dim) for dim in by}, occupied), by)


def _other_factors(layout: Layout, by: tuple[str, ...]) -> InputError:
    return InputError(
        f"The cells are those of {listing(layout.factors)}, but the hypotheses are over "
        f"{listing(by)}. Write the hypotheses over all the factors (see `within`), or compute "
        "the moments with the same `by`."
    )


def _given_rows(contrasts: xr.DataArray, layout: Layout, notes: Notes) -> ContrastRows:
    if "contrast" not in contrasts.dims:
        contrasts = contrasts.expand_dims("contrast")
    dims = tuple(str(dim) for dim in contrasts.dims if dim != "contrast")
    if set(dims) - set(layout.components) != set(layout.factors):
        raise _other_factors(layout, dims)
    if contrasts.dtype.kind not in "biuf" or not contrasts.size:
        raise InputError("Contrasts must be at least one row of real numbers.")
    names = [str(name) for name in contrasts.get_index("contrast")]
    blocks = names
    if "block" in contrasts.coords:
        labels = contrasts["block"].variable.set_dims({"contrast": len(names)}).values
        blocks = [name if pd.isna(b) else str(b) for name, b in zip(names, labels, strict=True)]
    matrix = np.asarray(contrasts.variable.transpose("contrast", *dims).values, np.float64)
    if not np.isfinite(matrix).all():
        raise InputError(
            "The contrasts hold NaN or infinity. When joining families over different levels, "
            "use xr.concat(..., 'contrast', join='outer', fill_value=0)."
        )
    for i, dim in enumerate(dims, start=1):
        if dim not in contrasts.coords:
            raise InputError(
                f"The contrasts have no labels along {dim!r}, and are never matched by position. "
                f"Add them: .assign_coords({dim}=[{listing(map(repr, layout.labels(dim)), 4)}])."
            )
        given, matrix = plain_labels(contrasts[dim].to_index()), np.moveaxis(matrix, i, 0)
        used = [j for j in range(len(given)) if matrix[j].any()]
        targets = [find_level(layout.labels(dim), given.tolist()[j], dim) for j in used]
        if len(set(targets)) < len(targets):
            raise InputError(f"The contrasts list a level of {dim!r} twice: {listing(given)}.")
        placed = np.zeros((len(layout.labels(dim)), *matrix.shape[1:]))
        placed[targets] = matrix[used]
        matrix = np.moveaxis(placed, 0, i)
    rows = ContrastRows({dim: layout.labels(dim) for dim in dims}, names, blocks, matrix)
    was_cut = contrasts.size / len(names) < contrasts.attrs.get("zero_sum_over", 0)
    if was_cut and not (whole := rows.sum_to_zero()).all():
        raise InputError(
            f"The contrast {names[whole.argmin()]!r} lost some of its levels, and is no longer a "
            "difference. Select the curves first, and build the contrasts from them."
        )
    joined = contrasts.size > contrasts.attrs.get("built_size", 0)
    surely = "built_size" in contrasts.attrs
    return _averaged_where_copied(rows, surely, notes) if joined else rows


def _averaged_where_copied(rows: ContrastRows, surely: bool, notes: Notes) -> ContrastRows:
    """Joining families copies a row to each level of a factor that it lacks, which sums them.

    A copy is known by its name and coefficients, as a builder gives them for the other factors.
    A multiple of a factorial effect can look the same, so those count only if `surely` joined.
    """
    dims, matrix, changed = list(rows.levels), rows.matrix.copy(), {}
    for lacking in (c for k in range(1, len(dims)) for c in itertools.combinations(dims, k)):
        axes = tuple(dims.index(dim) + 1 for dim in lacking)
        least, copies = matrix.min(axes), math.prod(matrix.shape[axis] for axis in axes)
        flat = (least == matrix.max(axes)).reshape(len(matrix), -1).all(1)
        suspects = {
            rows.names[i]: i for i in np.flatnonzero(flat) if surely or ": " not in rows.names[i]
        }
        if not suspects or copies == 1 or least.ndim > 5 or least[0].size > 300:
            continue
        for name, built in every_built_row({d: rows.levels[d] for d in dims if d not in lacking}):
            if name in suspects and np.allclose(least[suspects[name]], built, atol=0):
                matrix[suspects.pop(name)] /= copies
                changed[name] = lacking
    for name, lacking in list(changed.items())[:1]:
        warn(
            f"{plural(len(changed), 'contrast')} of the joined families, such as {name!r}, had no "
            f"{listing(lacking)}. Each now compares unweighted averages over the levels it lacked.",
            notes,
        )
    return replace(rows, matrix=matrix)


def make_family(
    hypotheses: str | xr.DataArray,
    by: tuple[str, ...],
    layout: Layout,
    counts: Array,
    notes: Notes,
    *,
    joint: bool = False,
) -> Family:
    """Check hypotheses against the data. With `joint`, all rows are one hypothesis."""
    if isinstance(hypotheses, str):
        rows = _named_rows(hypotheses, by, layout, counts)
    else:
        rows = _given_rows(hypotheses, layout, notes)
    name, count = collections.Counter(rows.names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"Two contrasts are called {name!r}. Drop one, or rename it "
            "with .assign_coords(contrast=..., block=...)."
        )
    for name, row in zip(rows.names, rows.matrix, strict=True):
        if not row.any():
            raise zero_contrast(name)

    carried = [dim for dim in layout.components if dim in rows.levels]
    free = tuple(dim for dim in layout.components if dim not in rows.levels)
    dims = [*layout.factors, *carried]
    ordered = rows.matrix.transpose(0, *(1 + list(rows.levels).index(dim) for dim in dims))
    blocks = rows.blocks
    if joint and len(set(blocks)) > 1:
        blocks = ["all contrasts"] * len(blocks)
    rows = ContrastRows({dim: rows.levels[dim] for dim in dims}, rows.names, blocks, ordered)

    copies = layout.size(free)
    flat = ordered.reshape(len(ordered), len(counts), -1)
    full = np.einsum("rkc,fg->rfkcg", flat, np.eye(copies))
    full = full.reshape(len(flat) * copies, len(counts), *layout.shape([*carried, *free]))
    back = (2 + [*carried, *free].index(dim) for dim in layout.components)
    matrix = full.transpose(0, 1, *back).reshape(len(full), len(counts), -1)

    members: dict[str, list[int]] = {}
    for i, block in enumerate(blocks):
        members.setdefault(block, []).extend(range(i * copies, (i + 1) * copies))
    reduced = [reduce_rows(matrix, np.array(indices)) for indices in members.values()]
    family = Family(rows, free, matrix, list(members), reduced)
    check_cell_sizes(layout.factors, counts, family.cells)
    return family


def null_values(value: Values, what: str, family: Family, layout: Layout) -> Array:
    """c(t) as (rows, points)."""
    labels = {"contrast": pd.Index(family.rows.names, dtype=object)}
    labels |= {dim: layout.labels(dim) for dim in family.free + layout.points}
    return conform(value, what, layout, labels).reshape(len(family.matrix), -1)


def checked_null_values(values: Array, what: str, family: Family, weights: Array) -> Array:
    """Refuse values that no means could have. Points without weight may hold anything."""
    counted = weights.ravel() > 0
    if not np.isfinite(values).all():
        if not np.isfinite(values[:, counted]).all():
            raise InputError(
                f"`{what}` holds NaN, infinity or masked values. Give a value at every point."
            )
        values = np.where(counted, values, 0)
    for name, hypothesis in zip(family.names, family.hypotheses, strict=True):
        if not is_attainable(hypothesis, values):
            raise InputError(
                f"No means can satisfy {name!r} with this `{what}`: its rows depend on one "
                "another, and their values must follow the same relations. Give a value for "
                "each contrast, or use independent rows such as contrasts.dunnett."
            )
    return values
