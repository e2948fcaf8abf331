"""Contrasts as people speak of them: which cells they compare, and each effect once."""

import itertools

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._labelled.inputs.grid import label_text

_SCALED = (
    "estimate",
    "standard_error",
    "effect_size",
    "null_value",
    "lower",
    "upper",
    "coefficients",
)


def block_rows(result: xr.Dataset) -> dict[str, Array]:
    """The coefficients (rows, *levels) of each hypothesis."""
    matrix, blocks = (
        result["coefficients"].transpose("contrast", ...).values,
        result["block"].values,
    )
    return {block: matrix[blocks == block] for block in dict.fromkeys(blocks.tolist())}


def factors_of(result: xr.Dataset) -> list[str]:
    """The dimensions that the contrasts compare along."""
    return [str(dim) for dim in result["coefficients"].dims if dim != "contrast"]


def pair_in(rows: Array) -> tuple[int, int] | None:
    """If a hypothesis is one cell minus another, their positions in its flat coefficients."""
    flat = rows.ravel()
    if len(rows) != 1 or np.count_nonzero(flat) != 2 or flat.max() != -flat.min():
        return None
    return int(flat.argmax()), int(flat.argmin())


def cell_names(result: xr.Dataset) -> list[str]:
    """Of the flat coefficients. Several factors are named: their order need not be that of `by`."""
    dims = factors_of(result)
    levels = [
        [f"{dim}=" * (len(dims) > 1) + label_text(v) for v in result.get_index(dim)] for dim in dims
    ]
    return [
        f"({', '.join(cell)})" if len(dims) > 1 else "".join(cell)
        for cell in itertools.product(*levels)
    ]


def full_names(result: xr.Dataset) -> dict[str, str]:
    """Names that give the factors, for hypotheses that list levels alone, as "1, 2 - 1, 1"."""
    dims = factors_of(result)
    if len(dims) < 2:
        return {}
    levels, found = [list(map(str, result.get_index(dim))) for dim in dims], {}
    bare, cells = list(itertools.product(*levels)), cell_names(result)
    for name, rows in block_rows(result).items():
        sides = name.partition(" | ")[0].split(" - ")
        wanted = pair_in(rows) or (int(rows.argmax()),)
        listed = (
            set(side.split(", ")) <= set(bare[cell]) and ", " in side
            for side, cell in zip(sides, wanted, strict=False)
        )
        if len(rows) == 1 and all(listed):
            found[name] = " - ".join([*(cells[cell] for cell in wanted), *sides[len(wanted) :]])
    return found


def is_mirrored(rows: Array) -> bool:
    """Whether rows are those of an effect of two-level factors: all alike, but for their signs."""
    flat = rows.reshape(len(rows), -1)
    alike = np.isclose(flat, flat[-1]).all(1) | np.isclose(flat, -flat[-1]).all(1)
    return len(flat) > 1 and bool(
        alike.all() and np.isclose(np.abs(flat[-1]).sum(), 1) and np.isclose(flat.sum(0), 0).all()
    )


def _effect_name(result: xr.Dataset, row: Array) -> tuple[str, float]:
    """The name of a mirrored row as a difference of levels, and the factor that makes it one."""
    parts, corner = [], []
    for axis, dim in enumerate(factors_of(result)):
        along = np.moveaxis(row, axis, 0).reshape(row.shape[axis], -1)
        used, levels = np.flatnonzero(along.any(1)), result.get_index(dim)
        corner.append(used[-1])
        if len(used) == 2 and np.allclose(along[used[0]], -along[used[1]]):
            parts.append(f"{dim}: {label_text(levels[used[1]])} - {label_text(levels[used[0]])}")
    name = parts[0] if len(parts) == 1 else " by ".join(f"({part})" for part in parts)
    return name, 2.0 ** len(parts) * np.sign(row[tuple(corner)])


def each_effect_once(result: xr.Dataset) -> xr.Dataset:
    """A result in which mirrored rows have become one whole difference, and cells are named."""
    names, blocks = result["contrast"].values.astype(object), result["block"].values
    scale, kept = np.ones(len(names)), np.ones(len(names), bool)
    for block, rows in block_rows(result).items():
        if is_mirrored(rows) and (effect := _effect_name(result, rows[-1]))[0] and effect[1] > 0:
            at = np.flatnonzero(blocks == block)
            where = block.partition(" | ")
            kept[at[:-1]], names[at[-1]], scale[at[-1]] = (
                False,
                effect[0] + where[1] + where[2],
                effect[1],
            )
    spelled = full_names(result)
    names = np.array([spelled.get(name, name) for name in names], object)
    if len(set(names[kept])) < kept.sum():
        return result
    factor = xr.Variable("contrast", scale)
    scaled = {
        n: result[n].copy(data=(result.variables[n] * factor).transpose(*result[n].dims).data)
        for n in _SCALED
        if n in result
    }
    return result.assign(scaled).assign_coords(contrast=names).isel(contrast=kept)
