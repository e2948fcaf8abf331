"""The nonparametric bootstrap: draw each stratum's centred units with replacement.

Each replicate is studentised again, which corrects for skewness. In the linear model the units'
influences are drawn; for cell means these are the centred curves over n.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fdaxr._core.arrays import Array, quotient, spans
from fdaxr._core.fit.least_squares import per_unit
from fdaxr._core.fit.linear_model import Units
from fdaxr._core.fit.projection import Projection
from fdaxr._core.kernels.normals import Purpose
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.samplers import resampling
from fdaxr._core.samplers.definition import Batch, DrawnUnits, Piece, Plan, Sampler, Tile
from fdaxr._core.samplers.resampling import (
    Formula,
    FormulaMaker,
    by_strata,
    in_lanes,
    random_words,
    whiten,
    whitener,
)


def counts(draws: DrawnUnits, batch: Batch) -> Array:
    """How often each unit is drawn, as (blocks, units, LANES). Each draws one of its stratum."""
    sizes, units = np.bincount(draws.stratum), len(draws.key)
    size, first = sizes[draws.stratum].astype(np.uint64), (sizes.cumsum() - sizes)[draws.stratum]
    found = np.empty((len(batch.blocks), units, LANES), np.uint8)
    for at in spans(len(found), 2**10 // units + 1):
        start, replicates = batch.blocks[at.start], (at.stop - at.start) * LANES
        words = random_words(
            draws.key, batch.seed, Purpose.COUNTS, range(start, start + replicates)
        )
        chosen = ((words >> np.uint64(32)) * size >> np.uint64(32)).astype(np.int64) + first
        chosen += units * np.arange(replicates)[:, None]
        found[at] = np.bincount(chosen.ravel(), minlength=chosen.size).reshape(-1, LANES, units).mT
    return found


def _formula_for(projection: Projection, _: Units) -> FormulaMaker:
    adjusted = (projection.adjustment(under_null=False) @ projection.loading).mT

    def formula(residuals: Array, _: Array, live: Array) -> Formula:
        influence = per_unit(adjusted, residuals)
        for at in projection.strata:
            influence[at] -= influence[at].mean(0)
            influence[at] *= np.sqrt(1 - 1 / (at.stop - at.start))  # undoes A for cell means
        whitened = whiten(whitener(influence, live), influence)
        return by_strata(whitened, projection.strata, squares_vary=True)

    return formula


def _pieces(plan: Plan, tiles: Sequence[Tile], batch: Batch) -> Iterator[Piece]:
    drawn, sizes = counts(plan.draws, batch), np.bincount(plan.draws.stratum)

    def multipliers(places: Array, projection: Projection) -> Array:
        found = in_lanes(drawn, places)
        for at in projection.strata:  # At a gap, a mean is over those drawn that have a value.
            if (size := at.stop - at.start) < sizes[projection.stratum[at.start]]:
                found[:, at] *= quotient(float(size), found[:, at].sum(1, keepdims=True))
        return found

    return resampling.pieces(plan, tiles, multipliers, _formula_for)


NONPARAMETRIC = Sampler(
    "nonparametric bootstrap", _pieces, resampling.view, resampling.operations, resamples=True
)
