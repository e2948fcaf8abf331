"""The linear model on a tile of points: its estimates, and what the resampling bootstraps need."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, quotient, spans
from fdaxr._core.fit.cell_means import Marginals, covariance_root
from fdaxr._core.fit.hypotheses import Estimates
from fdaxr._core.fit.least_squares import (
    Geometry,
    Influence,
    Working,
    cell_squares,
    covariance_of,
    inverse_root,
    per_unit,
)
from fdaxr._core.fit.samples import RowSums, patterns
from fdaxr._core.fit.terms import Roster, Rows, Terms

_EPS = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Model:
    """All that is the same on every tile."""

    terms: Terms
    roster: Roster
    rows: Rows | None  # None if the curves have gaps, as the rows then differ from point to point
    contrasts: Array  # (rows, cells, components)
    working: Working
    fixed: tuple[Geometry, Influence] | None = None  # of `rows`, once `working` is settled

    def geometry(self, rows: Rows) -> tuple[Geometry, Influence]:
        """For a pattern's rows."""
        if self.fixed is not None:
            return self.fixed
        geometry = Geometry.of(rows, self.working)
        return geometry, geometry.influence(self.terms.target)


@dataclass(frozen=True)
class Units:
    """The whitened residuals of the roster's units, at points that have the same gaps."""

    points: Array  # within their tile
    drawn: Array  # (units,): places in the roster, increasing
    stratum: Array  # (units,)
    basis: Array  # Z: (units, rows, rank)
    target: Array  # (cells, rank): the tested parameters are ``target @ theta``
    residuals: Array  # (units, rows, points, components), in multiples of `unit`
    unit: Array  # (points, components)
    alike: bool  # whether each stratum has parameters of its own, and the same rows in each unit

    def cut(self, at: slice) -> "Units":
        """At some of its points."""
        return replace(
            self, points=self.points[at], residuals=self.residuals[:, :, at], unit=self.unit[at]
        )


@dataclass(frozen=True)
class PointFit:
    """The fit at each point, on the scale of `origin` and `unit`. All start with the points."""

    origin: Array
    unit: Array
    parameters: Array  # (points, parameters, components)
    covariance: Array  # (points, cells * components, the same); empty under the paper's model
    squares: Array  # (points, cells, components, components): of the residuals
    units: Array  # (points, cells)
    curves: Array  # (points, cells)
    testable: Array  # (points, rows of the contrasts)

    @classmethod
    def join(cls, parts: Sequence["PointFit"]) -> "PointFit":
        """Tiles side by side."""
        names = (field.name for field in fields(cls))
        return cls(**{n: np.concatenate([getattr(part, n) for part in parts]) for n in names})


class TileFit(NamedTuple):
    """For the caller, and for the sampler."""

    points: PointFit
    units: list[Units]


def fit_tile(sums: RowSums, model: Model) -> TileFit:
    """Fit each pattern of gaps to the rows that are there."""
    terms, (points, p) = model.terms, sums.squares.shape
    cells, size = terms.cells, 0 if terms.is_plain else terms.cells * p
    found = PointFit(
        *sums.scale,
        parameters=np.zeros((points, terms.target.stop + terms.covariates.shape[1], p)),
        covariance=np.zeros((points, size, size)),
        squares=np.zeros((points, cells, p, p)),
        units=np.zeros((points, cells), np.int64),
        curves=np.zeros((points, cells), np.int64),
        testable=np.zeros((points, len(model.contrasts)), bool),
    )
    kept = []
    for pattern in patterns(sums, model.rows, terms, model.roster):
        at, rows = pattern.points, pattern.rows
        geometry, influence = model.geometry(rows)
        parameters, residuals = geometry.solve(pattern)
        whitened = per_unit(geometry.whitening, residuals)
        averages = rows.cell[rows.cell >= 0]
        found.parameters[at] = parameters.swapaxes(0, 1)
        found.curves[at] = np.bincount(averages, rows.trials[rows.cell >= 0], cells)
        found.units[at] = (
            found.curves[at] if rows.of_buckets else np.bincount(averages, None, cells)
        )
        found.testable[at] = influence.can_test(model.contrasts)
        if not rows.of_buckets:  # Buckets leave these two to `spread_of_curves`.
            found.squares[at] = cell_squares(rows.cell, residuals, cells)
            if size:
                found.covariance[at] = covariance_of(influence.loading, whitened)
        stratum, target = (
            model.roster.stratum[rows.drawn],
            geometry.root[terms.target] / terms.slope_scale,
        )
        units = Units(
            at, rows.drawn, stratum, geometry.basis, target, whitened,
            sums.scale.unit[at], alike=False,
        )  # fmt: skip
        units = _pooled(units, model.roster.pooled) if model.roster.pooled.any() else units
        first = units.basis[np.searchsorted(units.stratum, units.stratum)]
        same = np.abs(units.basis - first).max() < 1e-12
        kept.append(replace(units, alike=bool(same and not terms.has_regressors)))
    return TileFit(found, kept)


def _pooled(units: Units, pooled: Array) -> Units:
    """Add up the units of each bucket. Being random, all get the stratum's mean design."""
    parts = []
    for stratum in np.unique(units.stratum):
        at = slice(*np.searchsorted(units.stratum, [stratum, stratum + 1]))
        drawn, basis, residuals = units.drawn[at], units.basis[at], units.residuals[at]
        if pooled[stratum]:
            drawn, starts = np.unique(drawn, return_index=True)
            values, vectors = np.linalg.eigh(np.tensordot(basis, basis, ((0, 1), (0, 1))))
            used = values > 1e-12 * values[-1]
            lengths, vectors = np.sqrt(values[used] / len(drawn)), vectors[:, used]
            scores = per_unit((basis @ (vectors / lengths)).mT, residuals)
            residuals = np.add.reduceat(scores, starts) if len(starts) < len(scores) else scores
            basis = np.broadcast_to((vectors * lengths).T, (len(drawn), *vectors.T.shape))
        parts.append((drawn, np.full(len(drawn), stratum), basis, residuals))
    drawn, strata, bases, rests = zip(*parts, strict=True)
    rows = max(part.shape[1] for part in bases)

    def joined(arrays: Sequence[Array]) -> Array:
        padding = (((0, 0), (0, rows - a.shape[1]), *[(0, 0)] * (a.ndim - 2)) for a in arrays)
        return np.concatenate([np.pad(a, pad) for a, pad in zip(arrays, padding, strict=True)])

    return replace(
        units,
        drawn=np.concatenate(drawn),
        stratum=np.concatenate(strata),
        basis=joined(bases),
        residuals=joined(rests),
    )


class Spread(NamedTuple):
    """The two fields of `PointFit` that add up over independent curves."""

    covariance: Array
    squares: Array

    def plus(self, other: "Spread") -> "Spread":
        """For the curves of both."""
        return Spread(self.covariance + other.covariance, self.squares + other.squares)


def spread_of_curves(
    block: Array, curves: slice, terms: Terms, root: Array, fit: PointFit
) -> Spread:
    """HC2 and the cells' squares from a block of curves, once the parameters are known."""
    used = np.flatnonzero(terms.cell[curves] >= 0)
    cell, (points, p) = terms.cell[curves][used], fit.unit.shape
    design = np.hstack([np.eye(terms.cells)[cell], terms.regressors(used + curves.start)])
    basis, size = design @ root, 0 if terms.is_plain else terms.cells * p
    loading = (
        basis @ root[terms.target].T * inverse_root(1 - (basis * basis).sum(1)[:, None, None])[:, 0]
    )
    total = Spread(np.zeros((points, size, size)), np.zeros((points, terms.cells, p, p)))
    parameters = np.ascontiguousarray(fit.parameters.swapaxes(0, 1))
    for at in spans(
        len(used), max(2**17 // (points * p), 16)
    ):  # These stay in the processor's cache.
        residuals = block[used[at]] - fit.origin
        residuals /= fit.unit
        residuals -= np.tensordot(design[at], parameters, 1)
        total.squares[:] += cell_squares(cell[at], residuals[:, None], terms.cells)
        if size:
            total.covariance[:] += covariance_of(loading[at, :, None], residuals[:, None])
    return total


class Summary(NamedTuple):
    """A fit in the curves' own units."""

    marginals: Marginals  # each cell's adjusted mean, and the covariance of its residuals
    estimates: Estimates  # of the means, or of the slopes
    covariate_slopes: Array  # (columns, points, components)


def summarise(fit: PointFit, terms: Terms, noise: float) -> Summary:
    """Undo the scale. What is no larger than the fit's own rounding becomes 0."""
    cells, (points, p), most = terms.cells, fit.unit.shape, int(fit.units.max())
    parameters = fit.parameters * fit.unit[:, None]
    parameters[:, :cells] += fit.origin[:, None]
    size = (np.abs(fit.origin) + fit.unit * np.abs(fit.parameters).sum(1))[:, None]
    parameters[np.abs(parameters) < 32 * _EPS * size] = 0
    magnitude = np.abs(parameters[:, :cells]) + size * (32 * _EPS / noise)
    unit = np.broadcast_to(fit.unit[:, None], magnitude.shape)

    covariance = quotient(fit.squares, fit.units[:, :, None, None] - 1.0).reshape(-1, p, p)
    root = covariance_root(magnitude.reshape(-1, p), unit.reshape(-1, p), covariance, noise)
    root = root.reshape(points, cells, p, p).swapaxes(0, 1)
    marginals = Marginals(parameters[:, :cells].swapaxes(0, 1), root)
    if terms.is_plain:
        of_mean = root / np.sqrt(np.maximum(fit.units.T, 1))[:, :, None, None]
        estimates = Estimates(marginals.mean, of_mean, most, noise)
    else:
        flat, tested = (points, cells * p), parameters[:, terms.target] / terms.slope_scale
        root = covariance_root(
            magnitude.reshape(flat), unit.reshape(flat), fit.covariance, noise / most**0.5
        )
        estimates = Estimates(tested.reshape(1, *flat), root[None] / terms.slope_scale, most, noise)
    return Summary(marginals, estimates, parameters[:, terms.target.stop :].swapaxes(0, 1))
