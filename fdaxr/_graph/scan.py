"""The one pass over the curves, from an array (curves, points, components) to moments per cell.

If some cell has more curves than a curve has values, blocks of curves are summarised and merged.
Otherwise the curves are cut into tiles of points, and no matrix of points by points is formed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._core.fit import cell_means
from fdaxr._core.fit.cell_means import Factored, Marginals, Pile
from fdaxr._graph.gaps import Gaps, fill_gaps
from fdaxr._graph.membership import Membership
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.tasks import BigArray, Graph, TaskRef
from fdaxr._graph.tiles import Tiles

BLOCK_VALUES = 2**22


class Scan(NamedTuple):
    """What the pass found."""

    marginals: Marginals  # with a leading axis of cells
    modes: Array  # (cells,): rows of each cell's factor
    factors: Tiles  # a tile is a list of one array (modes, values) for each cell
    gaps: list[Gaps]


class _Report(NamedTuple):
    """The small part of the work on some points, which goes to the caller."""

    points: slice
    marginals: dict[int, Marginals]
    gaps: list[Gaps]


class _Tasks(NamedTuple):
    modes: TaskRef
    reports: list[TaskRef]
    factors: list[TaskRef]


def tile_size(counts: Array, points: int, components: int) -> int:
    """Points in a tile. It depends on the design alone, never on how the input is chunked."""
    rows = int(np.minimum(counts, points * components).sum())
    return min(max(BLOCK_VALUES // (rows * components), 64), points)


def block_size(values: BigArray, width: int) -> int:
    """Curves in a block of `width` points. Whole chunks, unless huge, need no shuffle."""
    size = max(BLOCK_VALUES // (width * values.shape[2]), 1)
    stored = 1 if isinstance(values, np.ndarray) else max(values.chunks[0])
    return int(stored * max(size // stored, 1) if stored <= 8 * size else size)


def graph_for(values: BigArray) -> Graph:
    """Curves in memory are summarised where they are."""
    local = isinstance(values, np.ndarray)
    return Graph(local=local, tiny=local and values.size < 2**16)


def scan(values: BigArray, members: Membership, progress: Progress) -> Scan:
    """Read the curves once."""
    (_, points, components), counts = values.shape, members.counts
    tall = bool(counts.max() > points * components)
    _check_size(values, counts, tall)
    graph, tiles = graph_for(values), spans(points, tile_size(counts, points, components))
    tasks = (_merge_blocks if tall else _join_tiles)(graph, values, members, tiles)
    (modes, *reports), kept = graph.run(
        [tasks.modes, *tasks.reports], progress, "Reading curves", keep=tasks.factors
    )
    marginals = Marginals.empty(len(counts), points, components)
    for report in reports:
        for cell, part in report.marginals.items():
            marginals.fill((cell, report.points), part)
    ranks = np.array([modes.get(cell, 0) for cell in range(len(counts))])
    factors = Tiles(tiles, kept, 4.0 * ranks.sum() * points * components)
    return Scan(marginals, ranks, factors, [gap for report in reports for gap in report.gaps])


def _check_size(values: BigArray, counts: Array, tall: bool) -> None:
    size = math.prod(values.shape[1:])
    sides = np.minimum(counts, size).astype(float)
    local = isinstance(values, np.ndarray)
    shape = f"cells of up to {counts.max():,} curves with {size:,} values each"
    way_out = (
        "The wild bootstrap needs no factor: pass sampler='wild'. Or use a coarser grid "
        "(fdaxr.regrid), or a cluster with more memory."
    )
    squares = 8 * (sides * (size if tall else sides)).sum()
    need = 4 * squares + 48 * sides.max() ** 2
    ensure_fits(need, f"Factoring {shape}", way_out, place="here" if local else "worker")
    shuffled = not (tall or isinstance(values, np.ndarray) or len(values.chunks[1]) > 1)
    need = (8 + shuffled * values.itemsize) * size * sides.sum()
    need += squares * min(values.size / BLOCK_VALUES, thread_count() if need > 2**20 else 1)
    ensure_fits(need, f"The factor of {shape}", way_out, place="here" if local else "cluster")
    need = 24 * len(counts) * size * (1 + values.shape[2])
    way_out = "Use fewer cells, or a coarser grid (fdaxr.regrid)."
    ensure_fits(need, f"The means and variances of {len(counts):,} cells", way_out)


def split_cells(block: Array, codes: Array) -> dict[int, Array]:
    """The rows of each cell that is present."""
    present = np.flatnonzero(np.bincount(codes[codes >= 0]))
    return {int(cell): block.compress(codes == cell, 0) for cell in present}


def _modes(factors: dict[int, Array]) -> dict[int, int]:
    return {cell: len(factor) for cell, factor in factors.items()}


def _by_cell(parts: dict[int, Array], cells: int) -> list[Array]:
    empty = np.empty((0, next(iter(parts.values())).shape[1]), np.float32)
    return [parts.get(cell, empty) for cell in range(cells)]


# Many curves: blocks of rows.


@dataclass(frozen=True)
class _Piles:
    by_cell: dict[int, Pile]
    gaps: list[Gaps]


def _merge_blocks(
    graph: Graph, values: BigArray, members: Membership, tiles: list[slice]
) -> _Tasks:
    curves, points, components = values.shape
    size, noise = block_size(values, points), cell_means.resolution(values.dtype)
    labels = [graph.blocks(factor, {0: size}) for factor in members.labels]
    shared = graph.put(replace(members, labels=()))
    parts = [
        graph.add(_summarise, block, at, shared, block_labels, step=True)
        for block, at, *block_labels in zip(
            graph.blocks(values, {0: size}), spans(curves, size), *labels, strict=True
        )
    ]
    small = len(members.counts) * (points * components) ** 2 <= BLOCK_VALUES // 8
    merged = graph.fold(_merge, parts, 16 if small else 2)
    cells = tuple(np.flatnonzero(members.counts).tolist())
    done = [graph.add(_factor_cell, merged, cell, noise, step=True) for cell in cells]
    factors = graph.add(_factors_of, cells, done)
    return _Tasks(
        modes=graph.add(_modes, factors),
        reports=[graph.add(_report_of, merged, cells, done)],
        factors=[graph.add(_cut, factors, len(members.counts), at, components) for at in tiles],
    )


def _summarise(block: Array, curves: slice, members: Membership, labels: Sequence[Array]) -> _Piles:
    block, gaps = fill_gaps(block, curves, slice(None))
    cells = split_cells(block, members.of_block(curves, labels))
    return _Piles({cell: cell_means.pile_up(rows) for cell, rows in cells.items()}, gaps)


def _merge(first: _Piles, second: _Piles) -> _Piles:
    piles = first.by_cell | second.by_cell
    for cell in first.by_cell.keys() & second.by_cell.keys():
        piles[cell] = cell_means.merge(first.by_cell[cell], second.by_cell[cell])
    return _Piles(piles, first.gaps + second.gaps)


def _factor_cell(piles: _Piles, cell: int, noise: float) -> Factored:
    return cell_means.factor_cell(piles.by_cell[cell], noise)


def _factors_of(cells: tuple[int, ...], done: list[Factored]) -> dict[int, Array]:
    return {cell: part.factor for cell, part in zip(cells, done, strict=True)}


def _report_of(piles: _Piles, cells: tuple[int, ...], done: list[Factored]) -> _Report:
    marginals = {cell: part.marginals for cell, part in zip(cells, done, strict=True)}
    return _Report(slice(None), marginals, piles.gaps)


def _cut(factors: dict[int, Array], cells: int, at: slice, components: int) -> list[Array]:
    values = slice(at.start * components, at.stop * components)
    return [factor[:, values] for factor in _by_cell(factors, cells)]


# Few curves: tiles of points.


@dataclass(frozen=True)
class _Standardised:
    residuals: dict[int, Array]
    report: _Report


def _join_tiles(graph: Graph, values: BigArray, members: Membership, tiles: list[slice]) -> _Tasks:
    codes, noise = graph.put(members.in_memory()), cell_means.resolution(values.dtype)
    parts = [
        graph.add(_standardise, block, codes, at, noise, step=True)
        for block, at in zip(graph.blocks(values, {1: tiles[0].stop}), tiles, strict=True)
    ]
    grams = [
        graph.add(_grams, part, at.start * values.shape[2], step=True)
        for part, at in zip(parts, tiles, strict=True)
    ]
    mixings = graph.add(_mixings, graph.fold(_add_grams, grams))
    return _Tasks(
        modes=graph.add(_modes, mixings),
        reports=[graph.add(getattr, part, "report") for part in parts],
        factors=[graph.add(_mix, mixings, part, len(members.counts), step=True) for part in parts],
    )


def _standardise(block: Array, codes: Array, at: slice, noise: float) -> _Standardised:
    block, gaps = fill_gaps(block, slice(0, len(block)), at)
    marginals, residuals = {}, {}
    for cell, rows in split_cells(block, codes).items():
        marginals[cell], residuals[cell] = cell_means.standardise(rows, noise)
    return _Standardised(residuals, _Report(at, marginals, gaps))


def _grams(tile: _Standardised, offset: int) -> dict[int, Array]:
    return {cell: cell_means.gram(z, offset) for cell, z in tile.residuals.items()}


def _add_grams(first: dict[int, Array], second: dict[int, Array]) -> dict[int, Array]:
    return {cell: first[cell] + second[cell] for cell in first}


def _mixings(grams: dict[int, Array]) -> dict[int, Array]:
    return {cell: cell_means.mixing(gram) for cell, gram in grams.items()}


def _mix(mixings: dict[int, Array], tile: _Standardised, cells: int) -> list[Array]:
    factors = {cell: cell_means.mix(mixings[cell], tile.residuals[cell]) for cell in mixings}
    return _by_cell(factors, cells)
