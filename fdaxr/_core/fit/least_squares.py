"""Weighted least squares on the rows of units, and each unit's influence on the estimates.

With W a unit's working whitening, Z = W X R has orthonormal columns, the parameters are R theta
with theta = sum Z' W y, and the hat matrix of a unit is Z Z'. With A = (I - Z Z')^(-1/2), the
unit's influence is s = R Z' A W e, and the covariance of the parameters is sum s s' (CR2).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.fit.samples import Pattern
from fdaxr._core.fit.terms import Rows

_SATURATED = 1e-9  # one minus a leverage that counts as 1


class Working(NamedTuple):
    """Variances that weigh a subject's rows. They affect only the power of a test."""

    trial: float = 1.0
    condition: float = 1.0
    subject: float = 0.0


def inverse_root(matrices: Array, floor: float = _SATURATED) -> Array:
    """M^(-1/2) of symmetric matrices, with 0 for the eigenvalues up to `floor`."""
    if matrices.shape[-1] == 1:
        return quotient(1.0, np.sqrt(matrices * (matrices > floor)))
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(
        vectors * quotient(1.0, np.sqrt(values * (values > floor)))[..., None, :] @ vectors.mT
    )


def per_unit(matrices: Array, values: Array) -> Array:
    """Each unit's matrix (units, a, b) times its values (units, b, ...)."""
    flat = values.reshape(*values.shape[:2], -1)
    product = matrices * flat if matrices.shape[2] == 1 else matrices @ flat
    return np.asarray(product.reshape(*matrices.shape[:2], *values.shape[2:]))


def averaging(rows: Rows) -> Array:
    """The projection (units, rows, rows) on the mean of each unit's averages."""
    average = (rows.cell >= 0) / np.sqrt((rows.cell >= 0).sum(1, keepdims=True))
    return np.asarray(average[:, :, None] * average[:, None, :])


def _whitening(rows: Rows, working: Working) -> Array:
    average, identity = rows.cell >= 0, np.eye(rows.cell.shape[1])
    if rows.of_buckets:
        return np.asarray(np.sqrt(np.where(average, rows.trials, 1))[:, :, None] * identity)
    diagonal = np.where(average, working.condition, working.trial) ** -0.5
    of_mean = (working.condition + average.sum(1) * working.subject) ** -0.5
    change = (of_mean - working.condition**-0.5)[:, None, None] * averaging(rows)
    return np.asarray(diagonal[:, :, None] * identity + change)


@dataclass(frozen=True)
class Geometry:
    """All of a fit that does not depend on the curves."""

    whitening: Array  # W: (units, rows, rows)
    root: Array  # R: (parameters, rank)
    basis: Array  # Z: (units, rows, rank)
    aliased: Array  # (parameters, parameters - rank): directions that X cannot tell from 0

    @classmethod
    def of(cls, rows: Rows, working: Working) -> "Geometry":
        """For some rows."""
        whitening = _whitening(rows, working)
        design = per_unit(whitening, rows.design)
        flat = design.reshape(-1, design.shape[2])
        information = flat.T @ flat
        scale = np.sqrt(np.where(information.diagonal() > 1e-20, information.diagonal(), 1))
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        kept, vectors = values > 1e-11, vectors / scale[:, None]
        root = vectors[:, kept] / np.sqrt(values[kept])
        return cls(whitening, root, (flat @ root).reshape(*design.shape[:2], -1), vectors[:, ~kept])

    def solve(self, pattern: Pattern) -> tuple[Array, Array]:
        """The parameters (parameters, points, components), and the residuals of the rows."""
        weighted = per_unit(self.whitening, self.basis)
        parameters = np.tensordot(
            self.root, np.tensordot(weighted, pattern.values, ((0, 1), (0, 1))), 1
        )
        residuals = np.tensordot(pattern.rows.design, parameters, 1)
        return parameters, np.subtract(pattern.values, residuals, out=residuals)

    def influence(self, target: slice) -> "Influence":
        """On some of the parameters."""
        left = np.eye(self.basis.shape[1]) - self.basis @ self.basis.mT
        adjustment, loading = inverse_root(left), (self.basis @ self.root[target].T).mT
        unseen = loading - loading @ (adjustment @ left @ adjustment)
        aliased = quotient(self.aliased, np.linalg.norm(self.aliased, axis=0))[target]
        covariance = self.root[target] @ self.root[target].T
        blind = np.tensordot(unseen, unseen, ((0, 2), (0, 2)))
        blind += aliased @ aliased.T * max(covariance.max(), 1)
        return Influence(loading @ adjustment, covariance, blind)


class Influence(NamedTuple):
    """How the units bear on some parameters."""

    loading: Array  # (units, parameters, rows): s = loading @ W e
    covariance: Array  # (parameters, parameters), if the working model holds
    blind: Array  # the part of it that no residual shows: aliased, or from a unit of leverage 1

    def can_test(self, contrasts: Array) -> Array:
        """Whether each row of `contrasts` (rows, parameters, components) has a known variance."""
        blind, whole = (
            (np.tensordot(contrasts, m, (1, 0)) * contrasts.mT).sum((1, 2))
            for m in (self.blind, self.covariance)
        )
        return np.asarray(blind <= 1e-7 * whole)


def covariance_of(loading: Array, residuals: Array) -> Array:
    """Sum s s' as (points, parameters * components, the same), for s = loading @ residuals."""
    (units, size, rows), (points, p) = loading.shape, residuals.shape[2:]
    total = np.zeros((size, size, points, p, p))
    for i, j in zip(*np.tril_indices(rows), strict=True):
        weights = (loading[:, :, None, i] * loading[:, None, :, j]).reshape(units, -1)
        for c, d in np.ndindex(p, p):
            part = (weights.T @ (residuals[:, i, :, c] * residuals[:, j, :, d])).reshape(
                size, size, -1
            )
            total[..., c, d] += part
            if i != j:
                total[..., d, c] += part.swapaxes(0, 1)
    return total.transpose(2, 0, 3, 1, 4).reshape(points, size * p, size * p)


def cell_squares(cell: Array, residuals: Array, cells: int) -> Array:
    """Sum e e' over each cell's averages, as (points, cells, components, components)."""
    member = (cell.ravel() == np.arange(cells)[:, None]).astype(np.float64)
    flat = residuals.reshape(cell.size, *residuals.shape[2:])
    total = np.empty((flat.shape[1], cells, flat.shape[2], flat.shape[2]))
    for c, d in zip(*np.tril_indices(flat.shape[2]), strict=True):
        total[:, :, c, d] = total[:, :, d, c] = (member @ (flat[:, :, c] * flat[:, :, d])).T
    return total
