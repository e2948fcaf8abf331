"""The null distribution of a family of hypotheses, for some replicates on a tile of points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdaxr._core.arrays import Array, aligned, spans
from fdaxr._core.fit.hypotheses import Basis, Hypothesis
from fdaxr._core.kernels import quadratic, wishart
from fdaxr._core.kernels.normals import Stream, stream_key
from fdaxr._core.kernels.simd import LANES


@dataclass(frozen=True)
class Plan:
    """What is the same on every tile."""

    counts: Array  # (cells,)
    pairs: tuple[int, ...]  # for each cell, from `wishart.pairs_needed`
    hypotheses: tuple[Hypothesis, ...]
    statistic: str
    channels: int

    @property
    def cells(self) -> list[int]:
        """The cells that some hypothesis involves; no other is drawn."""
        return sorted({cell for h in self.hypotheses for cell in h.cells.tolist()})

    @property
    def components(self) -> int:
        """The number of values at a point."""
        return int(self.hypotheses[0].matrix.shape[2])

    def operations(self, modes: Sequence[int]) -> int:
        """About how many floating-point operations one replicate takes at one point."""
        draws = sum(wishart.normals_needed(modes[i], self.pairs[i]) for i in self.cells)
        solves = sum(h.matrix[0].size * (len(h.matrix) + 1) ** 2 for h in self.hypotheses)
        return int(2 * self.components * draws + 8 * solves)


@dataclass(frozen=True)
class Tile:
    """What differs from point to point, apart from the factors."""

    bases: tuple[Basis, ...]
    weights: Array  # (points,)
    channel: Array  # (points,)


def make_plan(
    counts: Array, hypotheses: Sequence[Hypothesis], statistic: str, sampler: str, channels: int
) -> Plan:
    """Give each cell its sampler."""
    components = hypotheses[0].matrix.shape[2]
    pairs = tuple(wishart.pairs_needed(int(n), components, sampler) for n in counts)
    return Plan(counts, pairs, tuple(hypotheses), statistic, channels)


def cut_tile(bases: Sequence[Basis], weights: Array, at: slice) -> Tile:
    """The tile of the points `at`. `weights` is (channels, points in a channel)."""
    cut = tuple(Basis(b.vectors[at], b.width[at], b.complement[at]) for b in bases)
    return Tile(cut, weights.ravel()[at], np.arange(at.start, at.stop) // weights.shape[1])


def draw(plan: Plan, tile: Tile, factors: Sequence[Array], seed: int, replicates: range) -> Array:
    """The tile's part of each statistic, as (replicates, hypotheses * channels)."""
    blocks = range(replicates.start, replicates.stop, LANES)
    total = aligned((len(blocks), len(plan.hypotheses), plan.channels, LANES), np.float64)
    keys = {cell: stream_key(seed, Stream.BOOTSTRAP, cell) for cell in plan.cells}
    # Slabs keep a block's arrays in the processor's cache. Each draws the normals again, which
    # is why they are no narrower.
    points, p = len(tile.weights), plan.components
    slabs = math.ceil(points * p / 600)
    for at in spans(points, math.ceil(points / slabs / wishart.STRIP) * wishart.STRIP):
        slab = {i: factors[i][:, at.start * p : at.stop * p] for i in keys}
        _draw_slab(plan, tile, at, slab, keys, blocks, total)
    return total.transpose(0, 3, 1, 2).reshape(len(blocks) * LANES, -1)[: len(replicates)]


def _tests(plan: Plan, tile: Tile, at: slice) -> tuple[Any, list[Any]]:
    """The kernels' form of the scalar hypotheses, together, and of each other one.

    All are copies, as arrays that came over a network are read-only and would be compiled for anew.
    """
    drawn, scalars, blocks = plan.cells, [], []
    for row, (hypothesis, basis) in enumerate(zip(plan.hypotheses, tile.bases, strict=True)):
        cells, vectors = np.searchsorted(drawn, hypothesis.cells), basis.vectors[at].copy()
        if hypothesis.is_scalar:
            scalars.append((row, cells, vectors[:, :, 0, 0].T))
        else:
            blocks.append(
                (row, cells, vectors, basis.width[at].copy(), basis.complement[at].copy())
            )
    if not scalars:
        return None, blocks
    rows, own, coefficients = zip(*scalars, strict=True)
    starts = np.cumsum([0, *map(len, own)])
    return (
        np.array(rows),
        starts,
        np.concatenate(own),
        np.concatenate(coefficients).copy(),
    ), blocks


def _draw_slab(
    plan: Plan,
    tile: Tile,
    at: slice,
    factors: dict[int, Array],
    keys: dict[int, int],
    blocks: range,
    total: Array,
) -> None:
    points, p = math.ceil((at.stop - at.start) / wishart.STRIP) * wishart.STRIP, plan.components
    mean = aligned((len(factors), points, p, LANES))
    covariance = aligned((len(factors), points, p, p, LANES))
    scratch = wishart.workspace(max(map(len, factors.values())), p)
    size = p + max(basis.vectors.shape[3] for basis in tile.bases) + 1
    work = aligned((size, size, LANES), np.float64)
    weights = quadratic.point_weights(tile.weights[at], plan.statistic)
    reduction = weights.copy(), tile.channel[at].copy(), plan.statistic == "supremum"
    scalars, others = _tests(plan, tile, at)
    strips = np.concatenate([wishart.strips(factor, points * p) for factor in factors.values()])
    cells = np.array([(len(factors[i]), plan.counts[i] - 1, plan.pairs[i], keys[i]) for i in keys])
    for first, totals in zip(blocks, total, strict=True):
        wishart.draw_cells(strips, cells, first, mean, covariance, scratch)
        if scalars:
            quadratic.scalar_statistics(mean, covariance, scalars, reduction, totals)
        for test in others:
            quadratic.block_statistic(mean, covariance, test, reduction, totals, work)
