"""The passes over the curves that fit the linear model.

The first adds the curves up into the rows of their units, which are then fitted in tiles of points.
Where independent curves are so many that they go into buckets, a second pass finds their spread.
"""

import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._core.fit import working
from fdaxr._core.fit.least_squares import Working
from fdaxr._core.fit.linear_model import (
    Model,
    PointFit,
    Spread,
    TileFit,
    fit_tile,
    spread_of_curves,
)
from fdaxr._core.fit.samples import RowSums, Scale, patterns
from fdaxr._core.fit.terms import Gathering, Terms
from fdaxr._core.kernels.strips import padded_length
from fdaxr._graph import scan
from fdaxr._graph.gaps import Gaps, fill_gaps, with_nan
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.tasks import BigArray, Graph, TaskRef
from fdaxr._graph.tiles import Tiles

_WAVE = 8  # blocks for each thread that may be in memory at once


@dataclass
class _Chain:
    """Sums that pass from task to task, and are added to in place: a copy would cost far more."""

    sums: RowSums
    gaps: list[Gaps]
    reached: int = 0  # the curve after the last that was added


class Gathered(NamedTuple):
    """The rows, for each stretch of points."""

    stretches: Tiles  # of `RowSums`
    gaps: list[Gaps]


def _width(values: BigArray) -> int:
    """Points in a stretch: whole chunks, so that none is read twice."""
    _, points, components = values.shape
    if isinstance(values, np.ndarray):
        return int(min(max(scan.BLOCK_VALUES // (len(values) * components), 1024), points))
    stored, curves = max(values.chunks[1]), max(values.chunks[0])
    return int(min(stored * max(scan.BLOCK_VALUES // (curves * stored * components), 1), points))


def gather(
    values: BigArray, rows: int, gathering: Gathering, keep_gaps: bool, progress: Progress
) -> Gathered:
    """The first pass. With `keep_gaps`, what is not finite stays so."""
    (curves, points, components), width = values.shape, _width(values)
    size, local = 8.0 * rows * points * components, isinstance(values, np.ndarray)
    what = f"{rows:,} rows of the linear model at {points:,} points"
    way_out = "Use a coarser grid (fdaxr.regrid), or a cluster with more memory."
    if keep_gaps:
        way_out += " With gaps all curves are held; nan_policy='omit' works out of core."
    ensure_fits(2.5 * size, what, way_out, place="here" if local else "cluster")
    ensure_fits(2.5 * size * width / points, what, way_out, place="here" if local else "worker")
    stretches, step = spans(points, width), scan.block_size(values, width)
    threads = 1 if step >= curves else thread_count()
    # Each stretch has as many chains as keep the threads busy, if they are small.
    lanes = int(
        np.clip(
            min(threads // len(stretches), 2**27 // size * (threads // 2)),
            1,
            math.ceil(curves / step),
        )
    )
    chains: list[list[object]] = [[None] * lanes for _ in stretches]
    scales: list[object] = []
    waves = spans(curves, step * max(_WAVE * threads // len(stretches), lanes))
    for number, wave in enumerate(waves, start=1):
        graph = scan.graph_for(values)
        blocks = graph.blocks(values[wave] if len(waves) > 1 else values, {0: step, 1: width})
        parts = [
            slice(wave.start + at.start, wave.start + at.stop)
            for at in spans(wave.stop - wave.start, step)
        ]
        entries = [
            graph.put(Gathering(gathering.row[at], gathering.coefficient[at])) for at in parts
        ]
        starts = [graph.put(scale) for scale in scales] or [
            graph.add(_scale, block, entries[0]) for block in blocks[: len(stretches)]
        ]
        ends = [[graph.put(chain) for chain in of_stretch] for of_stretch in chains]
        for block, (i, j) in zip(blocks, np.ndindex(len(parts), len(stretches)), strict=True):
            place = _Place(parts[i], stretches[j], rows, keep_gaps)
            ends[j][i % lanes] = graph.add(
                _add, ends[j][i % lanes], block, entries[i], starts[j], place, step=True
            )
        stage = "Reading curves" + f" ({number} of {len(waves)})" * (len(waves) > 1)
        kept = graph.run([], progress, stage, keep=[*starts, *itertools.chain(*ends)]).kept
        scales, rest = kept[: len(stretches)], kept[len(stretches) :]
        chains = [rest[at] for at in spans(len(rest), lanes)]

    graph = Tiles(stretches, scales, size).graph()
    ends = [[graph.put(chain) for chain in of_stretch] for of_stretch in chains]
    sums, gaps = [graph.add(_total, end) for end in ends], [graph.add(_gaps, end) for end in ends]
    found = graph.run(gaps, progress, "Reading curves", keep=sums)
    return Gathered(
        Tiles(stretches, found.kept, size), [gap for part in found.fetched for gap in part]
    )


class _Place(NamedTuple):
    curves: slice
    points: slice
    rows: int
    keep_gaps: bool


def _scale(block: Array, gathering: Gathering) -> Scale:
    used = np.flatnonzero(gathering.row[:, 0] >= 0)[:256]
    return Scale.of(with_nan(block[used] if used.size else block[:1]))


def _add(
    chain: _Chain | None, block: Array, gathering: Gathering, scale: Scale, place: _Place
) -> _Chain:
    chain = chain or _Chain(RowSums.empty(place.rows, scale), [])
    if chain.reached > place.curves.start:
        raise RuntimeError("A task was run twice on the same sums. Run the test again.")
    filled, gaps = fill_gaps(block, place.curves, place.points)
    chain.reached = place.curves.stop
    chain.sums.add(with_nan(block) if place.keep_gaps else filled, gathering)
    chain.gaps += gaps
    return chain


def _total(chains: list[_Chain]) -> RowSums:
    parts = [chain.sums for chain in chains]
    values, squares = (
        reduce(np.add, (getattr(p, n) for p in parts)) for n in ("values", "squares")
    )
    return RowSums(values, squares, parts[0].scale)


def _gaps(chains: list[_Chain]) -> list[Gaps]:
    return [gap for chain in chains for gap in chain.gaps]


def _tiles(stretches: Tiles, graph: Graph) -> Iterator[tuple[slice, TaskRef]]:
    """Each tile's points, and its `RowSums`."""
    values = stretches.size / 8 / stretches.spans[-1].stop
    size = padded_length(int(scan.BLOCK_VALUES // values) or 1)
    for stretch, sums in zip(stretches.spans, map(graph.put, stretches.parts), strict=True):
        for at in spans(stretch.stop - stretch.start, size):
            yield (
                slice(stretch.start + at.start, stretch.start + at.stop),
                graph.add(RowSums.cut, sums, at),
            )


def estimate_working(stretches: Tiles, model: Model, counted: Array, progress: Progress) -> Working:
    """The working variances, over the `counted` points."""
    for _ in range(working.ROUNDS):
        graph = stretches.graph()
        shared = graph.put(model)
        parts = [
            graph.add(_stratum_squares, sums, shared, counted[at], step=True)
            for at, sums in _tiles(stretches, graph)
        ]
        (total,) = graph.run(
            [graph.fold(operator.add, parts, 16)], progress, "Weighing subjects"
        ).fetched
        model = replace(model, working=working.working_from(total))
    return model.working


def _stratum_squares(sums: RowSums, model: Model, counted: Array) -> Array:
    found = patterns(sums, model.rows, model.terms, model.roster)
    parts = (working.stratum_squares(pattern, model.working, counted) for pattern in found)
    return sum(parts, np.zeros((3, 3)))


def fit_tiles(stretches: Tiles, model: Model, progress: Progress) -> tuple[PointFit, Tiles]:
    """The fit at each point, and tiles of `Units` for the sampler."""
    graph = stretches.graph()
    shared, (places, sums) = graph.put(model), zip(*_tiles(stretches, graph), strict=True)
    fits = [graph.add(fit_tile, part, shared, step=True) for part in sums]
    points, units = ([graph.add(getattr, fit, name) for fit in fits] for name in TileFit._fields)
    found = graph.run(points, progress, "Fitting", keep=units)
    size = stretches.size * len(model.roster.key) / len(model.roster.of_unit)
    pooled_later = model.rows is None or not model.rows.of_buckets
    return PointFit.join(found.fetched), Tiles(
        list(places), found.kept, size if pooled_later else stretches.size
    )


def spread_pass(
    values: BigArray, terms: Terms, root: Array, fit: PointFit, progress: Progress
) -> PointFit:
    """The second pass, which completes a fit of buckets."""
    (curves, points, _), width = values.shape, _width(values)
    graph, step = scan.graph_for(values), scan.block_size(values, width)
    stretches, shared = spans(points, width), graph.put(terms)
    blocks, totals = graph.blocks(values, {0: step, 1: width}), []
    for j, stretch in enumerate(stretches):
        part = graph.put(PointFit(**{name: array[stretch] for name, array in vars(fit).items()}))
        spreads = [
            graph.add(_spread, block, at, shared, root, part, step=True)
            for block, at in zip(blocks[j :: len(stretches)], spans(curves, step), strict=True)
        ]
        totals.append(graph.fold(Spread.plus, spreads, 4))
    found = graph.run(totals, progress, "Reading curves again").fetched
    covariance, squares = map(np.concatenate, zip(*found, strict=True))
    return replace(fit, covariance=covariance, squares=squares)


def _spread(block: Array, curves: slice, terms: Terms, root: Array, fit: PointFit) -> Spread:
    return spread_of_curves(fill_gaps(block, curves, slice(None))[0], curves, terms, root, fit)
