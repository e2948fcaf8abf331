"""The one pass over the curves, from an array (curves, points, components) to moments per cell.

If some cell has more curves than a curve has values, blocks of curves are summarised and merged.
Otherwise the curves are cut into tiles of points, and no matrix of points by points is formed.
"""

import math
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._core.fit import cell_means
from fdaxr._core.fit.cell_means import Marginals, Pile
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.tasks import Graph, TaskRef

BLOCK_VALUES = 2**22


@dataclass(frozen=True)
class Gaps:
    """Where one block is not finite. The moments treat such values as 0."""

    curves: slice
    points: slice
    per_curve: Array  # how many values are not finite
    per_value: Array  # (points, components): in how many curves it is NaN


@dataclass(frozen=True)
class Factors:
    """Each cell's factor, in tiles of points.

    A tile is a list of one array (modes, values) per cell, or a handle to such a list on a worker.
    """

    modes: tuple[int, ...]
    spans: list[slice]
    tiles: list[Any]


def tile_size(counts: Array, points: int, components: int) -> int:
    """Points in a tile. It depends on the design alone, never on how the input is chunked."""
    rows = int(np.minimum(counts, points * components).sum())
    return min(max(BLOCK_VALUES // (rows * components), 64), points)


def scan(
    values: Any, codes: Array, counts: Array, progress: Progress
) -> tuple[Marginals, Factors, list[Gaps]]:
    """Read the curves once. `codes` gives each curve's cell, or -1 to leave it out."""
    _, points, components = values.shape
    tall = bool(counts.max() > points * components)
    _check_size(values, counts, tall)
    local = isinstance(values, np.ndarray)
    graph = Graph(local=local, tiny=local and values.size < 2**15)
    tiles = spans(points, tile_size(counts, points, components))
    build = _merge_blocks if tall else _join_tiles
    reports, factors = build(graph, values, codes, counts, tiles)
    fetched, kept = graph.run(reports, progress, "Reading curves", keep=factors)

    modes, *parts = fetched
    mean = np.full((len(counts), points, components), np.nan)
    root = np.zeros((*mean.shape, components))
    gaps = []
    for at, marginals, found in parts:
        gaps += found
        for cell, part in marginals.items():
            mean[cell, at], root[cell, at] = part.mean, part.root
    ranks = tuple(modes.get(cell, 0) for cell in range(len(counts)))
    return Marginals(mean, root), Factors(ranks, tiles, kept), gaps


def _check_size(values: Any, counts: Array, tall: bool) -> None:
    size = math.prod(values.shape[1:])
    sides = np.minimum(counts, size).astype(float)
    local = isinstance(values, np.ndarray)
    shape = f"cells of up to {counts.max():,} curves with {size:,} values each"
    way_out = "Use a coarser grid (fdaxr.regrid), fewer curves, or a cluster with more memory."
    squares = 8 * (sides * (size if tall else sides)).sum()
    need = 4 * squares + 48 * sides.max() ** 2
    ensure_fits(need, f"Factoring {shape}", way_out, place="here" if local else "worker")
    held = (8 if tall or local or len(values.chunks[1]) > 1 else 8 + values.itemsize) * size
    need = held * sides.sum() + squares * min(thread_count(), values.size / BLOCK_VALUES)
    ensure_fits(need, f"The factor of {shape}", way_out, place="here" if local else "cluster")
    need = 24 * len(counts) * size * (1 + values.shape[2])
    ensure_fits(need, f"The means and variances of {len(counts):,} cells", way_out)


def split_cells(
    block: Array, codes: Array, curves: slice, points: slice
) -> tuple[dict[int, Array], list[Gaps]]:
    """The rows of each cell that is present, and the block's gaps."""
    block, gaps = np.asarray(block), []
    finite = np.isfinite(block)
    if not finite.all():
        per_curve = (~finite).sum((1, 2), dtype=np.int32) * (codes >= 0)
        gaps.append(Gaps(curves, points, per_curve, np.isnan(block[codes >= 0]).sum(0)))
        block = np.where(finite, block, 0)
    present = np.flatnonzero(np.bincount(codes[codes >= 0]))
    return {int(cell): block[codes == cell] for cell in present}, gaps


def _modes(factors: dict[int, Array]) -> dict[int, int]:
    return {cell: len(factor) for cell, factor in factors.items()}


def _by_cell(parts: dict[int, Array], cells: int) -> list[Array]:
    empty = np.empty((0, next(iter(parts.values())).shape[1]), np.float32)
    return [parts.get(cell, empty) for cell in range(cells)]


# Many curves: blocks of rows.

_Piles = tuple[dict[int, Pile], list[Gaps]]


def _merge_blocks(
    graph: Graph, values: Any, codes: Array, counts: Array, tiles: list[slice]
) -> tuple[list[TaskRef], list[TaskRef]]:
    curves, points, components = values.shape
    size = max(BLOCK_VALUES // (points * components), 1)
    stored = 1 if isinstance(values, np.ndarray) else max(values.chunks[0])
    if stored <= 8 * size:  # Whole chunks, where they are not huge, are read without a shuffle.
        size = stored * max(size // stored, 1)
    rows, noise = spans(curves, size), cell_means.resolution(values.dtype)
    parts = [
        graph.add(_summarise, block, graph.put(codes[at]), at, step=True)
        for block, at in zip(graph.blocks(values, 0, size), rows, strict=True)
    ]
    merged, cells = graph.fold(_merge, parts), np.flatnonzero(counts).tolist()
    done = [graph.add(_factorise, merged, cell, noise, step=True) for cell in cells]
    marginals, factors, modes = (
        graph.add(_pick, tuple(cells), done, part) for part in ("marginals", "factor", "modes")
    )
    report = graph.add(_report_blocks, merged, marginals)
    return [modes, report], [graph.add(_cut, factors, len(counts), at, components) for at in tiles]


def _summarise(block: Array, codes: Array, curves: slice) -> _Piles:
    cells, gaps = split_cells(block, codes, curves, slice(None))
    return {cell: cell_means.pile_up(rows) for cell, rows in cells.items()}, gaps


def _merge(first: _Piles, second: _Piles) -> _Piles:
    piles = first[0] | second[0]
    for cell in first[0].keys() & second[0].keys():
        piles[cell] = cell_means.merge(first[0][cell], second[0][cell])
    return piles, first[1] + second[1]


def _factorise(piles: _Piles, cell: int, noise: float) -> dict[str, Any]:
    marginals, factor = cell_means.factorise(piles[0][cell], noise)
    return {"marginals": marginals, "factor": factor, "modes": len(factor)}


def _pick(cells: tuple[int, ...], done: list[dict[str, Any]], part: str) -> dict[int, Any]:
    return {cell: parts[part] for cell, parts in zip(cells, done, strict=True)}


def _report_blocks(piles: _Piles, marginals: dict[int, Marginals]) -> tuple[Any, ...]:
    return slice(None), marginals, piles[1]


def _cut(factors: dict[int, Array], cells: int, at: slice, components: int) -> list[Array]:
    values = slice(at.start * components, at.stop * components)
    return [factor[:, values] for factor in _by_cell(factors, cells)]


# Few curves: tiles of points.

_Standardised = tuple[dict[int, Array], tuple[Any, ...]]


def _join_tiles(
    graph: Graph, values: Any, codes: Array, counts: Array, tiles: list[slice]
) -> tuple[list[TaskRef], list[TaskRef]]:
    shared, noise = graph.put(codes), cell_means.resolution(values.dtype)
    parts = [
        graph.add(_standardise, block, shared, at, noise, step=True)
        for block, at in zip(graph.blocks(values, 1, tiles[0].stop), tiles, strict=True)
    ]
    grams = [
        graph.add(_grams, part, at.start * values.shape[2], step=True)
        for part, at in zip(parts, tiles, strict=True)
    ]
    mixings = graph.add(_mixings, graph.fold(_add_grams, grams))
    reports = [graph.add(_modes, mixings), *(graph.add(operator.getitem, p, 1) for p in parts)]
    return reports, [graph.add(_mix, mixings, part, len(counts), step=True) for part in parts]


def _standardise(block: Array, codes: Array, at: slice, noise: float) -> _Standardised:
    cells, gaps = split_cells(block, codes, slice(None), at)
    marginals, residuals = {}, {}
    for cell, rows in cells.items():
        marginals[cell], residuals[cell] = cell_means.standardise(rows, noise)
    return residuals, (at, marginals, gaps)


def _grams(tile: _Standardised, offset: int) -> dict[int, Array]:
    return {cell: cell_means.gram(residuals, offset) for cell, residuals in tile[0].items()}


def _add_grams(first: dict[int, Array], second: dict[int, Array]) -> dict[int, Array]:
    return {cell: first[cell] + second[cell] for cell in first}


def _mixings(grams: dict[int, Array]) -> dict[int, Array]:
    return {cell: cell_means.mixing(gram) for cell, gram in grams.items()}


def _mix(mixings: dict[int, Array], tile: _Standardised, cells: int) -> list[Array]:
    return _by_cell({cell: cell_means.mix(mixings[cell], tile[0][cell]) for cell in mixings}, cells)


# The factors as one array (all cells' modes, points, components), for storing.


def stack(factors: Factors, components: int) -> Any:
    """A NumPy array, or a Dask array if the tiles are on a cluster."""
    if isinstance(factors.tiles[0], list):
        return np.concatenate([_stack(tile, components) for tile in factors.tiles], axis=1)
    graph = Graph()
    parts = [graph.add(_stack, graph.put(tile), components) for tile in factors.tiles]
    widths = tuple(at.stop - at.start for at in factors.spans)
    return graph.array(parts, ((sum(factors.modes),), widths, (components,)), np.float32)


def unstack(array: Any, first: Array, modes: Array, counts: Array, progress: Progress) -> Factors:
    """The inverse of `stack`, given each cell's first mode and number of modes."""
    _, points, components = array.shape
    local = isinstance(array, np.ndarray)
    way_out = "Select fewer points, or use a cluster with more memory."
    ensure_fits(array.nbytes, "The moments' factor", way_out, place="here" if local else "cluster")
    graph, size = Graph(local=local), tile_size(counts, points, components)
    tiles = [graph.add(_unstack, b, first, modes, step=True) for b in graph.blocks(array, 1, size)]
    _, kept = graph.run([], progress, "Reading moments", keep=tiles)
    return Factors(tuple(modes.tolist()), spans(points, size), kept)


def _stack(tile: list[Array], components: int) -> Array:
    joined = np.concatenate(tile)
    return joined.reshape(len(joined), -1, components)


def _unstack(block: Array, first: Array, modes: Array) -> list[Array]:
    flat = np.asarray(block, np.float32).reshape(len(block), -1)
    return [flat[start : start + count] for start, count in zip(first, modes, strict=True)]
