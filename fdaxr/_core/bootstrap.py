"""The null distribution of a family of hypotheses, for some replicates on a tile of points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdaxr._core import samplers, statistics
from fdaxr._core.arrays import LANES, Array, spans
from fdaxr._core.hypotheses import Basis, Hypothesis
from fdaxr._core.normals import Stream, stream_key


@dataclass(frozen=True)
class Plan:
    """What is the same on every tile."""

    counts: Array  # (cells,)
    pairs: tuple[int, ...]  # for each cell, from `samplers.pairs_needed`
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
        draws = sum(samplers.normals_needed(modes[i], self.pairs[i]) for i in self.cells)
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
    pairs = tuple(samplers.pairs_needed(int(n), components, sampler) for n in counts)
    return Plan(counts, pairs, tuple(hypotheses), statistic, channels)


def cut_tile(bases: Sequence[Basis], weights: Array, at: slice) -> Tile:
    """The tile of the points `at`. `weights` is (channels, points in a channel)."""
    cut = tuple(Basis(b.vectors[at], b.width[at], b.complement[at]) for b in bases)
    return Tile(cut, weights.ravel()[at], np.arange(at.start, at.stop) // weights.shape[1])


def draw(plan: Plan, tile: Tile, factors: Sequence[Array], seed: int, replicates: range) -> Array:
    """The tile's part of each statistic, as (replicates, hypotheses * channels)."""
    blocks = range(replicates.start // LANES * LANES, replicates.stop, LANES)
    total = np.zeros((len(blocks), len(plan.hypotheses), plan.channels, LANES))
    keys = {cell: stream_key(seed, Stream.BOOTSTRAP, cell) for cell in plan.cells}
    # Slabs keep a block's arrays in the processor's cache. Each draws the normals again, which
    # is why they are wider when there are many modes.
    points, p = len(tile.weights), plan.components
    widest = max((256 if max(len(factors[i]) for i in keys) < 256 else 1024) // p, 1)
    for at in spans(points, -(-points // -(-points // widest))):
        values = slice(at.start * p, at.stop * p)
        slab = {i: np.array(factors[i][:, values], order="C") for i in keys}
        _draw_slab(plan, tile, at, slab, keys, blocks, total)
    flat = total.transpose(0, 3, 1, 2).reshape(len(blocks) * LANES, -1)
    return flat[replicates.start - blocks.start :][: len(replicates)]


def _draw_slab(
    plan: Plan,
    tile: Tile,
    at: slice,
    factors: dict[int, Array],
    keys: dict[int, int],
    blocks: range,
    total: Array,
) -> None:
    points, p, drawn = at.stop - at.start, plan.components, list(factors)
    mean = np.empty((len(drawn), points, p, LANES), np.float32)
    covariance = np.empty((len(drawn), points, p, p, LANES), np.float32)
    buffers = samplers.workspace(max(map(len, factors.values())), points * p, max(plan.pairs))
    pointwise, lanes = np.empty((points, LANES), np.float32), np.empty(LANES, np.float32)
    size = p + max(basis.vectors.shape[3] for basis in tile.bases) + 2
    work = np.empty((size, size, LANES))

    # Copies, since arrays that came over a network are read-only and would be compiled for anew.
    weights = statistics.point_weights(tile.weights[at], plan.statistic).copy()
    channel = tile.channel[at].copy()
    tests = [
        (
            hypothesis.is_scalar,
            np.searchsorted(drawn, hypothesis.cells),
            (basis.vectors[at].copy(), basis.width[at].copy(), basis.complement[at].copy()),
        )
        for hypothesis, basis in zip(plan.hypotheses, tile.bases, strict=True)
    ]
    cells = [
        (factors[cell], int(plan.counts[cell]) - 1, plan.pairs[cell], keys[cell], z, s)
        for cell, z, s in zip(drawn, mean, covariance, strict=True)
    ]
    for first, totals in zip(blocks, total, strict=True):
        for factor, dof, pairs, key, z, s in cells:
            if pairs:
                samplers.draw_large(factor, dof, pairs, key, first, z, s, buffers)
            else:
                samplers.draw_exact(factor, dof, key, first, z, s, buffers)
        for (scalar, own, basis), out in zip(tests, totals, strict=True):
            if scalar:
                statistics.scalar_statistic(mean, covariance, own, basis[0], pointwise, lanes)
            else:
                statistics.block_statistic(mean, covariance, own, basis, pointwise, work)
            statistics.accumulate(pointwise, weights, channel, plan.statistic == "supremum", out)
