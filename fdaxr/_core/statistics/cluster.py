"""The largest mass of a cluster: a connected set of points beyond a threshold, on one side."""

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.connected import largest_masses
from fdaxr._core.kernels.folding import KEEP
from fdaxr._core.statistics.definition import Domain, Statistic, connected_sets


def _reduce(field: Array, domain: Domain) -> Array:
    return largest_masses(
        field, domain.weights.copy(), domain.threshold, *domain.writable_neighbours
    )


def _numbers(pointwise: Array, domain: Domain, _: Array | None = None) -> Array:
    return connected_sets(
        np.sign(pointwise) * (np.abs(pointwise) > domain.threshold), domain.neighbours
    )


def _masses(pointwise: Array, domain: Domain) -> Array:
    """At each point, the mass of its cluster."""
    number = np.abs(_numbers(pointwise, domain))
    mass = np.bincount(number, np.abs(pointwise) * domain.weights)
    return np.where(number > 0, mass[number], 0)


CLUSTER = Statistic(
    "the largest mass of a cluster of the pointwise Hotelling's T² statistic",
    KEEP,
    reduce=_reduce,
    scores=_masses,
    clusters=_numbers,
    pvalue_name="cluster_pvalue",
    has_threshold=True,
)
