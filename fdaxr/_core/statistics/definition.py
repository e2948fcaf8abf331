"""What a statistic is: a way from the pointwise statistic TF to one number."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array


class Neighbours(NamedTuple):
    """Point t of a channel touches the points ``point[start[t] : start[t + 1]]``."""

    start: Array
    point: Array


NO_NEIGHBOURS = Neighbours(np.zeros(1, np.int64), np.zeros(0, np.int64))


@dataclass(frozen=True)
class Domain:
    """The points of one channel, as one hypothesis sees them."""

    weights: Array  # (points,); a point of weight 0 does not count
    neighbours: Neighbours = NO_NEIGHBOURS  # given only if the statistic keeps every point
    threshold: float = 0.0

    @property
    def writable_neighbours(self) -> Neighbours:
        """Arrays that came over a network are read-only, and a kernel would be compiled anew."""
        return Neighbours(*(np.require(part, None, "W") for part in self.neighbours))


def connected_sets(side: Array, neighbours: Neighbours) -> Array:
    """Number the connected sets of points of one `side`, +1 or -1, from 1 on and with that sign."""
    from scipy.sparse import coo_array, csgraph

    first, second = np.repeat(np.arange(len(side)), np.diff(neighbours.start)), neighbours.point
    joined = side[first] * side[second] > 0
    graph = coo_array((joined[joined], (first[joined], second[joined])), (len(side),) * 2)
    numbers = np.zeros(len(side), np.int32)
    labels = csgraph.connected_components(graph, directed=False)[1]
    numbers[side != 0] = np.unique(labels[side != 0], return_inverse=True)[1] + 1
    return np.where(side < 0, -numbers, numbers)


@dataclass(frozen=True)
class Statistic:
    """One entry of `STATISTICS`. In its functions TF has a sign if the hypothesis has one row."""

    description: str  # completes "the test used ..."
    fold: int  # SUM or MAX, which the kernels do as they go; or KEEP, for `reduce` to do
    # Under KEEP: TF (points, LANES) of some replicates to their statistics (LANES,).
    reduce: Callable[[Array, Domain], Array] | None = None
    # If the statistic is the largest of some scores of the points: TF (points,) to those.
    scores: Callable[[Array, Domain], Array] | None = None
    # If it has clusters: their `connected_sets`, from TF and from which points are rejected.
    clusters: Callable[[Array, Domain, Array], Array] | None = None
    pvalue_name: str = "pointwise_pvalue"  # the variable for the scores' p-values
    has_threshold: bool = False
    has_bands: bool = False  # Its bootstrap then may not depend on the null value.

    def of_data(self, pointwise: Array, domain: Domain) -> float:
        """The observed statistic."""
        pointwise = np.where(domain.weights > 0, pointwise, 0)
        if self.scores is None:
            return float((np.abs(pointwise) * domain.weights).sum())
        return float(self.scores(pointwise, domain).max())
