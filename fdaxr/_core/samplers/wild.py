"""The wild bootstrap: each unit's adjusted residuals A e get one random sign.

The model is fitted again and V is estimated again, though only in effect. For bands, e are the
residuals of the full fit. Otherwise e and A come from the fit under the hypothesis, which keeps the
level on rough curves, and is exact for symmetric paired data.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.fit.least_squares import per_unit
from fdaxr._core.fit.linear_model import Units
from fdaxr._core.fit.projection import Projection
from fdaxr._core.kernels.normals import Purpose
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.samplers import resampling
from fdaxr._core.samplers.definition import Batch, Piece, Plan, Sampler, Tile
from fdaxr._core.samplers.resampling import (
    Formula,
    FormulaMaker,
    Product,
    Sum,
    by_strata,
    entries,
    in_lanes,
    random_words,
    whiten,
    whitener,
)
from fdaxr._core.statistics import STATISTICS


def signs(keys: Array, batch: Batch) -> Array:
    """+1 or -1, as (blocks, units, LANES). A word holds a unit's signs in 64 replicates."""
    first, skipped = divmod(batch.replicates.start, 64)
    counters = range(first, first + len(batch.blocks) + 1)
    words = random_words(keys, batch.seed, Purpose.SIGNS, counters)
    shifted = words[:-1] >> np.uint64(skipped) | words[1:] << np.uint64(1) << np.uint64(
        63 - skipped
    )
    bits = np.unpackbits(shifted.astype("<u8")[:, :, None].view(np.uint8), 2, bitorder="little")
    return np.asarray(2 * bits.view(np.int8) - 1)


def _repeats_data(plan: Plan, batch: Batch) -> Array:
    """A replicate is the data again, or their mirror image, if all its signs are alike."""
    found = np.zeros((len(batch.blocks), LANES, len(plan.hypotheses)), bool)
    for row, members in enumerate(plan.draws.members):
        if len(members) < 64:
            found[:, :, row] = np.abs(signs(plan.draws.key[members], batch).sum(1)) == len(members)
    return found.reshape(-1, len(plan.hypotheses))[: len(batch.replicates)]


def _formula_for(under_null: bool, projection: Projection, units: Units) -> FormulaMaker:
    adjustment, loading = projection.adjustment(under_null=under_null), projection.loading

    def unit_residuals(residuals: Array, deviation: Array) -> Array:
        if under_null:
            residuals = residuals + np.tensordot(loading, deviation, 1)
        return per_unit(adjustment, residuals)

    def of_cell_means(residuals: Array, deviation: Array, live: Array) -> Formula:
        """The refit only takes each stratum's mean off its residuals."""
        influence = per_unit(loading.mT, unit_residuals(residuals, deviation))
        whitened = whiten(whitener(influence, live), influence)
        return by_strata(whitened, projection.strata, squares_vary=False)

    if units.alike:
        return of_cell_means
    adjusted = (projection.adjustment(under_null=False) @ loading).mT

    def of_any_model(residuals: Array, deviation: Array, live: Array) -> Formula:
        return _refit(projection, adjusted, unit_residuals(residuals, deviation), live)

    return of_any_model


def _refit(projection: Projection, adjusted: Array, u: Array, live: Array) -> Formula:
    """A replicate's influences are w q - M theta, with q = L u, M = L X and theta = sum w X' u.

    As w^2 = 1, V = sum q q' - sum_j theta_j z_j, where z_j = sum w (q M_j' + M_j q' - N_j X' u) is
    linear in the signs too, and N_j = sum M_j M'. `adjusted` is L = Q' X' A.
    """
    q, m = per_unit(adjusted, u), adjusted @ projection.design
    theta, whitening = per_unit(projection.design.mT, u), whitener(q, live)
    (_, rank, points), size = q.shape, theta.shape[1]
    z = q[:, :, None, None] * m[:, None, :, :, None]  # (units, a, b, j, points)
    z = z + z.swapaxes(1, 2)
    z -= (np.einsum("gaj,gbl->abjl", m, m).reshape(-1, size) @ theta).reshape(z.shape)
    if rank == 1:
        z *= whitening[:, 0, 0] ** 2
    else:
        z = (whitening @ z.transpose(0, 3, 4, 1, 2) @ whitening.mT).transpose(0, 3, 4, 1, 2)
    length = np.sqrt(np.einsum("gjt,gjt->jt", theta, theta))  # keeps both factors within float32
    d, q = whiten(whitening, per_unit(projection.loading.mT, u)), whiten(whitening, q)

    sums = [Sum(0, d[:, a]) for a in range(rank)]
    sums += [Sum(0, quotient(theta[:, j], length[j])) for j in range(size)]
    constant, products = np.empty((points, len(entries(rank)))), []
    for entry, (a, b) in enumerate(entries(rank)):
        constant[:, entry] = np.einsum("gt,gt->t", q[:, a], q[:, b])
        products.append([Product(rank + j, len(sums) + j, 1.0) for j in range(size)])
        sums += [Sum(0, z[:, a, b, j] * length[j]) for j in range(size)]
    return Formula(rank, 1, sums, constant, [-1] * len(products), products)


def _pieces(plan: Plan, tiles: Sequence[Tile], batch: Batch) -> Iterator[Piece]:
    drawn, under_null = signs(plan.draws.key, batch), not STATISTICS[plan.statistic].has_bands
    last: dict[bytes, Array] = {}

    def multipliers(places: Array, _: Projection) -> Array:
        if places.tobytes() not in last:
            last.clear()
            last[places.tobytes()] = in_lanes(drawn, places)
        return last[places.tobytes()]

    return resampling.pieces(plan, tiles, multipliers, partial(_formula_for, under_null))


WILD = Sampler(
    "wild bootstrap",
    _pieces,
    resampling.view,
    resampling.operations,
    resamples=True,
    imposes_null=True,
    repeats_data=_repeats_data,
)
