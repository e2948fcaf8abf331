"""The linear model as far as the labels settle it: its terms, its units, and their rows.

X has a column for each cell; with a slope, another for each cell; and then the covariates. All
that the fit needs of a unit is a few rows: its average in each cell, and the part of the
deviations between its trials that the covariates could explain. So the curves are added up into
those rows in one pass, in whatever order they come.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, quotient

MOST_UNITS = 2048  # in a stratum, and twice that in all; beyond, random buckets share a sign


@dataclass(frozen=True)
class Terms:
    """What the labels say about each curve. A stratum is a cell of the between-subject factors.

    Units are numbered by stratum and then by key, so that the curves' order does not matter.
    """

    cells: int
    cell: Array  # (curves,); -1 for a curve that is left out
    covariates: Array  # (curves, columns), centred and scaled
    slope: Array | None  # (curves,), centred and scaled
    slope_scale: float  # what it was divided by
    unit: Array  # (curves,): the subject, or the curve's own number
    has_subjects: bool
    stratum: Array  # (units,)
    key: Array  # (units,), uint64: from which its random numbers follow

    @property
    def has_regressors(self) -> bool:
        """Whether X has more than the cells' columns."""
        return self.slope is not None or bool(self.covariates.shape[1])

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's model, in which cells are independent."""
        return not (self.has_regressors or self.has_subjects)

    @property
    def target(self) -> slice:
        """The parameters that hypotheses are about."""
        return slice(0, self.cells) if self.slope is None else slice(self.cells, 2 * self.cells)

    def regressors(self, curves: Array) -> Array:
        """The columns of X after the cells' own."""
        if self.slope is None:
            return np.asarray(self.covariates[curves])
        by_cell = np.eye(self.cells)[self.cell[curves]] * self.slope[curves, None]
        return np.hstack([by_cell, self.covariates[curves]])

    def only(self, used: Array) -> "Terms":
        """With the other curves left out."""
        return replace(self, cell=np.where(used, self.cell, -1))


class Roster(NamedTuple):
    """What gets a random sign or count: the units, or in a huge stratum buckets of them."""

    of_unit: Array  # (units,): its place in the next two
    stratum: Array
    key: Array
    pooled: Array  # (strata,): whether it has buckets


def make_roster(terms: Terms) -> Roster:
    """Keys are hashes, so a run of neighbouring units is a random bucket."""
    sizes = np.bincount(terms.stratum)
    most = max(MOST_UNITS // len(sizes), MOST_UNITS // 4)
    too_many = sizes.max() > MOST_UNITS or sizes.sum() > 2 * MOST_UNITS
    drawn = np.minimum(sizes, most) if too_many else sizes
    place = np.arange(len(terms.stratum)) - (sizes.cumsum() - sizes)[terms.stratum]
    of_unit = place * drawn[terms.stratum] // sizes[terms.stratum]
    of_unit += (drawn.cumsum() - drawn)[terms.stratum]
    first = np.flatnonzero(np.diff(of_unit, prepend=-1))
    return Roster(of_unit, terms.stratum[first], terms.key[first], drawn < sizes)


@dataclass(frozen=True)
class Rows:
    """Each unit's rows, padded to a common number. Averages come first, in the cells' order."""

    design: Array  # (units, rows, parameters)
    cell: Array  # (units, rows): -1 unless the row is an average
    trials: Array  # (units, rows): the curves in an average
    drawn: Array  # (units,): the place in the roster
    of_buckets: bool  # whether these "units" are buckets of independent curves


class Gathering(NamedTuple):
    """Curve i adds ``coefficient[i, j]`` times its values to the flat row ``row[i, j]``."""

    row: Array  # (curves, entries); -1 for none
    coefficient: Array


def make_rows(terms: Terms, roster: Roster, *, buckets: bool) -> tuple[Rows, Gathering]:
    """With `buckets`, independent curves that share a sign are added up as a subject's would be."""
    used = np.flatnonzero(terms.cell >= 0)
    owner = roster.of_unit[terms.unit[used]] if buckets else terms.unit[used]
    slots, slot, trials = np.unique(
        owner.astype(np.int64) * terms.cells + terms.cell[used],
        return_inverse=True,
        return_counts=True,
    )
    owners, first, unit = np.unique(slots // terms.cells, return_index=True, return_inverse=True)
    place, cell = np.arange(len(slots)) - first[unit], slots % terms.cells
    x = terms.regressors(used)
    means = np.array([np.bincount(slot, column) for column in x.T]).reshape(-1, len(slots)).T
    means = means / trials[:, None]
    directions, weights = _trial_rows(x - means[slot], unit[slot], len(owners))

    averages = int(place.max()) + 1
    shape = (len(owners), averages + directions.shape[1])
    rows = Rows(
        design=np.zeros((*shape, terms.cells + x.shape[1])),
        cell=np.full(shape, -1),
        trials=np.zeros(shape, np.int64),
        drawn=owners if buckets else roster.of_unit[owners],
        of_buckets=buckets,
    )
    rows.design[unit, place, cell], rows.design[unit, place, terms.cells :] = 1, means
    rows.design[:, averages:, terms.cells :] = directions
    rows.cell[unit, place], rows.trials[unit, place] = cell, trials

    entries = (len(terms.cell), 1 + directions.shape[1])
    gathering = Gathering(np.full(entries, -1), np.zeros(entries))
    start = unit[slot] * shape[1]
    gathering.row[used, 0], gathering.coefficient[used, 0] = start + place[slot], 1 / trials[slot]
    gathering.row[used, 1:] = start[:, None] + np.arange(averages, shape[1])
    gathering.coefficient[used, 1:] = weights
    return rows, gathering


def _trial_rows(deviations: Array, unit: Array, units: int) -> tuple[Array, Array]:
    """Orthonormal combinations of each unit's trials that span the deviations of its regressors.

    Gives their rows of X (units, rank, regressors), and each curve's weights (curves, rank).
    """
    count = deviations.shape[1]
    varying = np.flatnonzero(np.abs(deviations).max(0, initial=0) > 1e-9)
    if not varying.size:
        return np.zeros((units, 0, count)), np.zeros((len(unit), 0))
    columns, gram = deviations.T[varying], np.empty((units, len(varying), len(varying)))
    for i, j in zip(*np.tril_indices(len(varying)), strict=True):
        gram[:, i, j] = gram[:, j, i] = np.bincount(unit, columns[i] * columns[j], units)
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-12 * values[:, -1:] + 1e-18
    rank = max(int(kept.sum(1).max()), 1)
    lengths, vectors = np.sqrt(values * kept)[:, None, -rank:], vectors[:, :, -rank:]
    directions = np.zeros((units, rank, count))
    directions[:, :, varying] = (vectors * lengths).mT
    whitening = vectors * quotient(1.0, lengths)
    weights = sum(column[:, None] * whitening[unit, i] for i, column in enumerate(columns))
    return directions, np.asarray(weights)
