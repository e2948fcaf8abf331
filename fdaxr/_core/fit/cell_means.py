"""From a cell's curves to its mean, its covariance at each point, and a factor of its correlation.

Curves have shape (curves, points, components). The factor comes from the co-moments between
points when there are more curves than values in a curve, and from the Gram matrix between curves
otherwise. Both ways give the same factor.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, quotient, spans
from fdaxr._core.kernels.normals import generic_matrix

_EPS = float(np.finfo(np.float64).eps)
_NEGLIGIBLE_MODE = 1e-12  # of the largest eigenvalue: far below what float32 draws can show
COLLINEAR = 1e-13  # an eigenvalue of the components' correlation that float64 cannot tell from 0


@dataclass(frozen=True)
class Marginals:
    """What the observed statistic needs of a cell. Leading axes, such as cells, are allowed."""

    mean: Array  # (points, components)
    root: Array  # (points, components, components); root @ root.T is the covariance at a point
    # Like `root`: the mean of z_c^2 z_d for standardised residuals z, where it is known.
    coskewness: Array | None = None

    @classmethod
    def empty(cls, cells: int, points: int, components: int) -> "Marginals":
        """Zeros, to be filled in."""
        shape = (cells, points, components)
        return cls(np.zeros(shape), *np.zeros((2, *shape, components)))

    @property
    def varies(self) -> Array:
        """Which whitened components have any variance."""
        return np.asarray(self.root.any(-2))

    def fill(self, index: tuple[int | slice | Array, ...], part: "Marginals") -> None:
        """Put `part` at some cells and points."""
        for name, values in vars(part).items():
            getattr(self, name)[index] = values


class Factored(NamedTuple):
    """A whole cell."""

    marginals: Marginals
    factor: Array  # (modes, points * components), float32: L' for its correlation matrix L L'


@dataclass(frozen=True)
class Scatter:
    """Centred co-moments of some curves, in a unit that keeps squares in range at any scale."""

    count: int
    mean: Array  # (points, components)
    unit: Array  # (points * components,), powers of two
    comoment: Array  # (points * components, points * components)
    third: Array  # (points, components, components): sums of r_c^2 r_d


# Few curves are smaller than their co-moments, so they are kept as they are until there are many.
Pile = Array | Scatter


def resolution(dtype: np.dtype[np.generic]) -> float:
    """A few rounding errors, relative to a value's size, in data of this type."""
    stored = float(np.finfo(dtype.str).eps) if dtype.kind == "f" else 0.0
    return max(8 * _EPS, 1.5 * stored)


def centre(curves: Array) -> tuple[Array, Array, Array]:
    """Mean, unit, and float64 residuals in that unit. Equal curves give residuals of exactly 0."""
    residuals = curves.astype(np.float64, order="C")
    first, unit = np.zeros(curves.shape[1:]), np.ones(curves.shape[1:])
    if curves.itemsize > 4:  # Shorter types add and square safely in float64.
        first = residuals[0].copy()
        residuals -= first
        size = np.maximum(residuals.max(0), -residuals.min(0)) + np.abs(first)
        unit = np.ldexp(1.0, np.frexp(np.maximum(size, 1e-300))[1] - 1)
        residuals *= 1 / unit
    shift = residuals.mean(0)
    residuals -= shift
    return first + shift * unit, unit, residuals


def pile_up(curves: Array) -> Pile:
    """The smaller of the curves and their scatter."""
    return curves if len(curves) <= np.prod(curves.shape[1:]) else _scatter(curves)


def merge(first: Pile, second: Pile) -> Pile:
    """The pile of both piles' curves."""
    if not isinstance(first, Scatter) and not isinstance(second, Scatter):
        return pile_up(np.concatenate([first, second]))
    return _pool(_scatter(first), _scatter(second))


def _scatter(pile: Pile) -> Scatter:
    if isinstance(pile, Scatter):
        return pile

    def part(curves: Array) -> Scatter:
        mean, unit, residuals = centre(curves)
        flat = residuals.reshape(len(curves), -1)
        return Scatter(len(curves), mean, unit.ravel(), flat.T @ flat, _third(residuals))

    values = pile[0].size
    step = max(2**20 // values + 1024, 4 * values)  # residuals that stay in the processor's cache
    return reduce(_pool, (part(pile[rows]) for rows in spans(len(pile), step)))


def _pool(a: Scatter, b: Scatter) -> Scatter:
    """The update of Chan, Golub and LeVeque, which never subtracts large sums of squares."""
    count, unit = a.count + b.count, np.maximum(a.unit, b.unit)
    step = b.mean - a.mean
    scaled = step.ravel() / unit
    comoment = np.outer(scaled * (a.count * b.count / count), scaled)
    for part in (a, b):
        ratio = part.unit / unit
        comoment += part.comoment if (ratio == 1).all() else part.comoment * np.outer(ratio, ratio)
    mean, third = a.mean + step * (b.count / count), np.zeros(a.third.shape)
    for part, share in ((a, -b.count / count), (b, a.count / count)):
        ratio, shift = (values.reshape(mean.shape) for values in (part.unit / unit, scaled * share))
        second = _at_points(part.comoment, mean.shape) * ratio[:, :, None] * ratio[:, None, :]
        of_c = np.diagonal(second, 0, 1, 2) + part.count * shift**2
        third += part.third * (ratio**2)[:, :, None] * ratio[:, None, :]
        third += 2 * shift[:, :, None] * second + of_c[:, :, None] * shift[:, None, :]
    return Scatter(count, mean, unit, comoment, third)


def _at_points(comoment: Array, shape: tuple[int, ...]) -> Array:
    """The blocks (points, components, components) on the diagonal."""
    return np.asarray(np.einsum("tctd->tcd", comoment.reshape(*shape, *shape)))


def _third(residuals: Array) -> Array:
    if residuals.shape[2] == 1:
        return np.asarray(np.einsum("nt,nt,nt->t", *[residuals[:, :, 0]] * 3)[:, None, None])
    return np.asarray((residuals**2).transpose(1, 2, 0) @ residuals.swapaxes(0, 1))


def _with_skewness(marginals: Marginals, covariance: Array, third: Array, count: int) -> Marginals:
    variance = np.diagonal(covariance, 0, 1, 2) * marginals.root.any(2) * (1 - 1 / count)
    scale = variance[:, :, None] * np.sqrt(variance)[:, None, :]
    return replace(marginals, coskewness=quotient(third / count, scale))


def _orientation(projected: Array) -> Array:
    """The rotation that makes a factor L canonical, given L' G for a generic matrix G.

    Eigenvectors may flip, or mix where eigenvalues tie, under rounding. After this rotation
    L' G is triangular with a positive diagonal, which only one factor of L L' achieves.
    """
    q, r = np.linalg.qr(projected)
    signs = np.where(np.diagonal(r, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    rotation: Array = q * signs[..., None, :]
    return rotation


def _whiten(mean: Array, unit: Array, covariance: Array, noise: float) -> tuple[Marginals, Array]:
    """The marginals, and matrices (points, components, components) that whiten residuals.

    Whitened components are uncorrelated at each point, so float32 draws stay accurate even when a
    hypothesis is about the small difference of two nearly equal components. Constant and collinear
    directions become exactly 0.
    """
    deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    rounding = noise * np.abs(mean) / unit
    varies = deviation > rounding
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=varies)
    scale = (deviation * varies * unit)[:, :, None]
    components = mean.shape[1]
    if components == 1:
        return Marginals(mean, scale), inverse[:, :, None]

    values, vectors = np.linalg.eigh(covariance * inverse[:, :, None] * inverse[:, None, :])
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    floor = COLLINEAR + ((vectors * (rounding * inverse)[:, :, None]) ** 2).sum(1)
    kept = np.logical_and.accumulate(values > floor, axis=1)[:, None, :]
    lengths = np.sqrt(np.where(kept, values[:, None, :], 1))
    root = vectors * lengths * kept
    rotation = _orientation(root.mT @ generic_matrix(0, components, components)) * kept
    whitening = inverse[:, :, None] * ((vectors / lengths * kept) @ rotation)
    return Marginals(mean, scale * (root @ rotation)), whitening


def covariance_root(size: Array, unit: Array, covariance: Array, noise: float) -> Array:
    """Roots of covariances in multiples of `unit`, without what values of this `size` round off."""
    return _whiten(size, unit, covariance, noise)[0].root


def _modes(matrix: Array, dof: int) -> tuple[Array, Array]:
    """The eigenvalues that matter, at least one, with their vectors."""
    values, vectors = np.linalg.eigh(matrix)
    rank = int(np.clip((values > _NEGLIGIBLE_MODE * values[-1]).sum(), 1, max(dof, 1)))
    return values[-rank:].clip(0), vectors[:, -rank:]


def standardise(curves: Array, noise: float) -> tuple[Marginals, Array]:
    """The marginals, and float32 residuals Z (curves, values) with Z' Z the correlation matrix."""
    dof = max(len(curves) - 1, 1)
    mean, unit, residuals = centre(curves)
    covariance = np.einsum("ntc,ntd->tcd", residuals, residuals) / dof
    marginals, whitening = _whiten(mean, unit, covariance, noise)
    whitened = np.einsum("ntc,tcd->ntd", residuals, whitening / np.sqrt(dof))
    marginals = _with_skewness(marginals, covariance, _third(residuals), len(curves))
    return marginals, whitened.reshape(len(curves), -1).astype(np.float32)


def gram(residuals: Array, offset: int) -> Array:
    """Z Z' beside Z G, for the values from `offset` on. Stretches of a long curve add up."""
    z = residuals.astype(np.float64)
    return np.stack([z @ z.T, z @ generic_matrix(offset, z.shape[1], len(z))])


def mixing(grams: Array) -> Array:
    """The matrix (modes, curves) that turns standardised residuals into the canonical factor."""
    _, vectors = _modes(grams[0], len(grams[0]) - 1)
    rotation = _orientation(vectors.T @ grams[1][:, : vectors.shape[1]])
    matrix: Array = (vectors @ rotation).T
    return matrix


def mix(matrix: Array, residuals: Array) -> Array:
    """The factor (modes, values) of a stretch of the curves."""
    factor: Array = (matrix @ residuals).astype(np.float32)
    return factor


def factor_cell(pile: Pile, noise: float) -> Factored:
    """The marginals and the factor of a whole cell."""
    if not isinstance(pile, Scatter):
        marginals, residuals = standardise(pile, noise)
        return Factored(marginals, mix(mixing(gram(residuals, 0)), residuals))

    points, components = pile.mean.shape
    size, dof = points * components, pile.count - 1
    blocks = pile.comoment.reshape(points, components, points, components)
    unit = pile.unit.reshape(points, components)
    covariance = _at_points(pile.comoment, pile.mean.shape) / dof
    marginals, whitening = _whiten(pile.mean, unit, covariance, noise)
    marginals = _with_skewness(marginals, covariance, pile.third, pile.count)
    correlation = np.einsum("sca,sctd->satd", whitening / dof, blocks)
    correlation = np.einsum("satd,tdb->satb", correlation, whitening).reshape(size, size)
    values, vectors = _modes(correlation, dof)
    factor = vectors * np.sqrt(values) * whitening.any(1).reshape(size, 1)
    factor = factor @ _orientation(factor.T @ generic_matrix(0, size, len(values)))
    return Factored(marginals, np.ascontiguousarray(factor.T, np.float32))
