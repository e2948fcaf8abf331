"""Threshold-free cluster enhancement with H = 2 and E = 0.5, exactly and without steps."""

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.connected import enhance
from fdaxr._core.kernels.folding import KEEP
from fdaxr._core.statistics.definition import Domain, Statistic, connected_sets


def _enhanced(fields: Array, domain: Domain) -> Array:
    order = np.argsort(np.abs(fields), axis=1)
    return enhance(
        fields.astype(np.float64), order, domain.weights.copy(), *domain.writable_neighbours
    )


TFCE = Statistic(
    "the largest threshold-free cluster enhancement (H = 2, E = 0.5) of the root of the pointwise "
    "Hotelling's T² statistic",
    KEEP,
    reduce=lambda field, domain: _enhanced(np.ascontiguousarray(field.T), domain).max(1),
    scores=lambda pointwise, domain: _enhanced(pointwise[None], domain)[0],
    clusters=lambda pointwise, domain, rejected: connected_sets(
        np.sign(pointwise) * rejected, domain.neighbours
    ),
)
