"""What a sampler is: a way to draw the pointwise statistic of replicates on a tile of points."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import Hypothesis, Observed
from fdaxr._core.kernels.folding import Sink
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.statistics.definition import Domain, Neighbours


class DrawnUnits(NamedTuple):
    """What a resampling bootstrap gives signs or counts to. The parametric one has none."""

    key: Array = np.empty(0, np.uint64)  # (units,)
    stratum: Array = np.empty(0, np.int64)  # (units,), in order
    members: tuple[Array, ...] = ()  # for each hypothesis, the units with curves in its cells


@dataclass(frozen=True)
class Plan:
    """What is the same on every tile."""

    sampler: str
    statistic: str
    hypotheses: tuple[Hypothesis, ...]
    counts: Array  # (cells,): curves
    weights: Array  # (channels, points in a channel)
    neighbours: Neighbours
    thresholds: Array  # (hypotheses,)
    draws: DrawnUnits

    @property
    def cells(self) -> list[int]:
        """The cells that some hypothesis involves."""
        return sorted({cell for h in self.hypotheses for cell in h.cells.tolist()})

    @property
    def components(self) -> int:
        """The number of values at a point."""
        return int(self.hypotheses[0].matrix.shape[2])

    @property
    def columns(self) -> int:
        """The size of the family: each hypothesis in each channel."""
        return len(self.hypotheses) * len(self.weights)

    def domain(self, column: int) -> Domain:
        """What the statistic needs for one column."""
        hypothesis, channel = divmod(column, len(self.weights))
        return Domain(self.weights[channel], self.neighbours, float(self.thresholds[hypothesis]))


@dataclass(frozen=True)
class Tile:
    """Some points. The types of the last two fields are the sampler's business."""

    sink: Sink
    observed: Sequence[Any]  # for each hypothesis, from `Sampler.view`
    material: Any  # what the fit kept of the curves


@dataclass(frozen=True)
class Batch:
    """Some replicates of one seed. Kernels take them in blocks of LANES."""

    seed: int
    replicates: range

    @property
    def blocks(self) -> range:
        """The first replicate of each block."""
        return self.replicates[::LANES]


# Part of the work on a tile, ready to run. It takes the number of a block in the batch, and folds
# that block and the following ones into totals (blocks, hypotheses, slots, LANES).
Piece = Callable[[int, Array], None]


@dataclass(frozen=True)
class Sampler:
    """One entry of `SAMPLERS`."""

    description: str  # completes "replicates of the ..."
    pieces: Callable[[Plan, Sequence[Tile], Batch], Iterator[Piece]]
    view: Callable[[Observed, slice], object]  # what it needs of a hypothesis at some points
    operations: Callable[[Plan], float]  # roughly, for one replicate at one point
    cell_name: Callable[[Plan, int], str] = lambda plan, _: plan.sampler  # for `cell_sampler`
    resamples: bool = False  # whether it draws from the units' residuals, not from moments
    imposes_null: bool = False  # whether its replicates depend on the null value, but for bands
    # Which replicates (replicates, hypotheses) equal the data, if some can.
    repeats_data: Callable[[Plan, Batch], Array] | None = None
