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


@dataclass(frozen=True)
class Statistic:
    """One entry of `STATISTICS`. In its functions TF has a sign if the hypothesis has one row."""

    description: str  # completes "the test used ..."
    fold: int  # SUM or MAX, which the kernels do as they go; or KEEP, for `reduce` to do
    # Under KEEP: TF (points, LANES) of some replicates to their statistics (LANES,).
    reduce: Callable[[Array, Domain], Array] | None = None
    # If the statistic is the largest of some scores of the points: TF (points,) to those.
    scores: Callable[[Array, Domain], Array] | None = None
    pvalue_name: str = "pointwise_pvalue"  # the variable for the scores' p-values
    has_threshold: bool = False
    has_bands: bool = False  # Its bootstrap then may not depend on the null value.

    def of_data(self, pointwise: Array, domain: Domain) -> float:
        """The observed statistic."""
        pointwise = np.where(domain.weights > 0, pointwise, 0)
        if self.scores is None:
            return float((np.abs(pointwise) * domain.weights).sum())
        return float(self.scores(pointwise, domain).max())
