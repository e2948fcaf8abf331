"""Estimate the three working variances of a design with subjects, by moments.

A subject's rows split into deviations between trials, contrasts between its c averages, and the
root of c times their mean. Their variances are `trial`, `condition`, and `condition` + c `subject`.
"""

import numpy as np

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.fit.least_squares import Geometry, Working, per_unit
from fdaxr._core.fit.samples import Pattern
from fdaxr._core.fit.terms import Roster, Rows, Terms

ROUNDS = 2


def matters(rows: Rows, terms: Terms, roster: Roster) -> bool:
    """They cancel if all subjects of a stratum have the same cells, and constant regressors."""
    if not terms.has_subjects or rows.cell.shape[1] == 1:
        return False
    stratum, average = roster.stratum[rows.drawn], rows.cell >= 0
    complete = (rows.cell == rows.cell[np.searchsorted(stratum, stratum)]).all() and average.all()
    regressors = rows.design[:, :, terms.cells * (1 + (terms.slope is not None)) :]
    if terms.slope is not None:
        slopes = rows.design[:, :, terms.target].sum(2, keepdims=True)
        regressors = np.concatenate([regressors, slopes], 2)
    return not (complete and np.allclose(regressors, regressors[:, :1], 0, 1e-9))


def stratum_squares(pattern: Pattern, working: Working, counted: Array) -> Array:
    """For trials, contrasts and means: sums of squares, their degrees of freedom, and the mean c.

    Each point is scaled by its own mean square. The three rows add up over the `counted` points.
    """
    rows, geometry = pattern.rows, Geometry.of(pattern.rows, working)
    residuals, average = geometry.solve(pattern)[1], rows.cell >= 0
    sizes, mean = average.sum(1), (average / np.sqrt(average.sum(1, keepdims=True)))[:, None, :]

    def split(values: Array) -> Array:
        squares = values * values
        of_mean = (per_unit(mean, values)[:, 0] ** 2).sum(0)
        of_averages = np.tensordot(average.astype(float), squares, 2)
        return np.stack([squares.sum((0, 1)) - of_averages, of_averages - of_mean, of_mean])

    squares = split(residuals)
    gathered = np.tensordot(np.where(average, rows.trials, 1.0), pattern.values**2, 2)
    squares[0] += pattern.squares - gathered  # what the rows leave out of the trials
    total = squares.sum(0)
    used = counted[pattern.points, None] & (total > 1e-20 * pattern.squares)
    scaled = (squares[:, used] / total[used]).sum(1) * rows.trials.sum()
    dof = np.array([rows.trials.sum() - sizes.sum(), sizes.sum() - len(sizes), len(sizes)])
    dof = (dof - split(geometry.basis).sum(1)).clip(0)
    return np.stack([scaled, dof * used.sum(), np.full(3, sizes.mean() * dof[2] * used.sum())])


def working_from(sums: Array) -> Working:
    """From the total of `stratum_squares`. A stratum without data borrows from the next."""
    squares, dof, weighted_size = sums
    known = dof > 1e-6
    trial, condition, of_mean = np.maximum(quotient(squares, dof), 1e-8)
    of_mean = of_mean if known[2] else 1.0
    condition = condition if known[1] else of_mean
    subject = max(of_mean - condition, 0) * dof[2] / weighted_size[2] if known[2] else 0.0
    return Working(float(trial if known[0] else condition), float(condition), float(subject))
