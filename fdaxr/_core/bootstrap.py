"""Draw and reduce: from a batch of replicates and some tiles to their statistics."""

from collections.abc import Sequence

import numpy as np

from fdaxr._core.arrays import Array, aligned, spans
from fdaxr._core.kernels.folding import KEEP, SUM, Sink
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.samplers.definition import Batch, Plan, Tile
from fdaxr._core.statistics import STATISTICS


def sink_of(plan: Plan, at: slice) -> Sink:
    """Where the statistic at the points `at` goes."""
    fold, weights = STATISTICS[plan.statistic].fold, plan.weights.ravel()[at]
    points = np.arange(at.start, at.stop)
    return Sink(
        weight=weights if fold == SUM else (weights > 0).astype(np.float64),
        slot=points if fold == KEEP else points // plan.weights.shape[1],
        fold=fold,
    )


def draw_statistics(plan: Plan, tiles: Sequence[Tile], batch: Batch) -> Array:
    """The tiles' part of each statistic, as (replicates, hypotheses * channels).

    A statistic that keeps every point needs all tiles at once.
    """
    statistic, pieces = (
        STATISTICS[plan.statistic],
        SAMPLERS[plan.sampler].pieces(plan, tiles, batch),
    )
    blocks, hypotheses, channels = len(batch.blocks), len(plan.hypotheses), len(plan.weights)
    totals = aligned((blocks, hypotheses, channels, LANES), np.float64)
    if statistic.reduce is None:
        for piece in pieces:
            piece(0, totals)
    else:
        ready, step = list(pieces), min(2**13 // (hypotheses * plan.weights.size) + 1, blocks)
        room = aligned((step, hypotheses, plan.weights.size, LANES))
        for at in spans(blocks, step):
            fields = room[: at.stop - at.start]
            for piece in ready:
                piece(at.start, fields)
            fields = fields.reshape(len(fields), hypotheses, *plan.weights.shape, LANES)
            for block, h, channel in np.ndindex(fields.shape[:3]):
                found = statistic.reduce(
                    fields[block, h, channel], plan.domain(h * channels + channel)
                )
                totals[at.start + block, h, channel] = found
    # Columns stay contiguous, as decisions sort them.
    return totals.transpose(1, 2, 0, 3).reshape(-1, blocks * LANES).T[: len(batch.replicates)]


def at_least(statistic: Array) -> Array:
    """The statistics as float32, rounded up, so that a replicate of that value reaches them."""
    rounded = np.minimum(statistic, 1e38).astype(np.float32)
    return np.where(rounded < statistic, np.nextafter(rounded, np.float32(np.inf)), rounded)


def settle_ties(null: Array, statistic: Array, plan: Plan, batch: Batch) -> Array:
    """Resamples that tie with the data reach its statistic, whatever their rounding."""
    sampler = SAMPLERS[plan.sampler]
    if not sampler.resamples:
        return null
    tied = np.abs(null - statistic) <= 1e-4 * statistic
    if STATISTICS[plan.statistic].has_bands and sampler.repeats_data:
        tied[:] = False  # Here no other replicate can tie, and decisions set these apart.
    if sampler.repeats_data:
        tied |= np.repeat(sampler.repeats_data(plan, batch), len(plan.weights), 1)
    return np.where(tied, at_least(statistic), null)
