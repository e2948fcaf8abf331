"""Signs that a bootstrap may mislead: a skewed contrast, and curves that are nearly white noise."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, norm, quotient
from fdaxr._core.fit.cell_means import Marginals
from fdaxr._core.fit.linear_model import Units


class Skew(NamedTuple):
    """The skewness of a contrast's estimate is `lever` times `pooled`. All are (points,).

    The residuals' skewness is pooled over the cells, since the samples that reject falsely are
    those in which a small cell missed the tail. The lever is 0 for balanced groups that are alike.
    """

    pooled: Array
    error: Array  # the standard error of `pooled` for Gaussian curves
    lever: Array  # with each cell's own variance; NaN where there is none
    equal_lever: Array  # with equal variances


def _pool(skewness: Array, sizes: Array) -> tuple[Array, Array]:
    """From (cells, points), where a cell that does not vary has the size 0."""
    share = quotient(sizes * (sizes > 2), (sizes * (sizes > 2)).sum(0))
    variance = 6.0 * (sizes - 2) / ((sizes + 1) * (sizes + 3.0))
    return (share * skewness).sum(0), np.sqrt((share * share * variance).sum(0))


def _lever(cubes: Array, squares: Array, deviation: Array) -> Array:
    """Sum (a sigma)^3 / (sum (a sigma)^2)^1.5, given each cell's sums of a^3 and a^2."""
    relative = quotient(deviation, deviation.max(0))
    variance = squares @ (relative * relative)
    return np.where(
        variance > 0,
        quotient(cubes @ (relative * relative * relative), variance * np.sqrt(variance)),
        np.nan,
    )


def _orientation(loadings: Array) -> Array:
    """The sign of each row's sum; or where it compares conditions, that of its last entry."""
    total, size = loadings.sum(1), np.abs(loadings).sum(1)
    last = loadings.shape[1] - 1 - (np.abs(loadings) > 1e-9 * size[:, None])[:, ::-1].argmax(1)
    lead = np.where(np.abs(total) > 1e-6 * size, total, loadings[np.arange(len(last)), last])
    return np.asarray(np.sign(lead))


def skew_of_moments(row: Array, cells: Marginals, counts: Array, coskewness: Array) -> Skew:
    """For one contrast (cells, components). Of its components, the largest and smallest count."""
    sign, used = _orientation(row), row.any(1)
    leading = (row * sign[:, None])[np.abs(row).sum(1).argmax()]
    c, d = leading.argmax(), leading.argmin()
    if leading[d] >= 0:
        deviation, skewness = norm(cells.root[:, :, c]), coskewness[:, :, c, c]
    else:
        deviation = norm(leading[c] * cells.root[:, :, c] + leading[d] * cells.root[:, :, d])
        a, b = (quotient(leading[i] * norm(cells.root[:, :, i]), deviation) for i in (c, d))
        a, b = (part * (np.maximum(a, -b) < 1e4) for part in (a, b))  # Beyond that, all cancels.
        skewness = a**3 * coskewness[:, :, c, c] + 3 * a * a * b * coskewness[:, :, c, d]
        skewness += b**3 * coskewness[:, :, d, d] + 3 * b * b * a * coskewness[:, :, d, c]
    n, weight = counts[used].astype(float), (sign * np.linalg.norm(row, axis=1))[used]
    cubes, squares = weight**3 / n**2, weight**2 / n
    lever = _lever(cubes, squares, deviation[used])
    equal = np.full(len(lever), cubes.sum() / squares.sum() ** 1.5)
    return Skew(*_pool(skewness, counts[:, None] * (deviation > 0)), lever, equal)


def skew_of_units(tile: Sequence[Units], rows: Array, points: int) -> Array:
    """The fields of `Skew` as (rows, 4, points), from the units' influence on each contrast."""
    found = np.zeros((len(rows), 4, points))
    found[:, 2:] = np.nan
    for units, (i, row) in itertools.product(tile, enumerate(rows)):
        loading = units.basis @ (units.target.T @ row)  # (units, rows, components)
        flat = loading.reshape(len(loading), -1)
        size = np.linalg.norm(flat, axis=1)
        weight = _orientation(flat) * size * (size > 1e-9 * size.max())
        member = 1.0 * (units.stratum == np.unique(units.stratum)[:, None]) * (weight != 0)
        scale = units.unit * row.any(0)
        z = np.zeros((len(flat), len(scale)))
        for j, c in np.argwhere(loading.any(0)):
            along = quotient(loading[:, j, c] * np.sign(weight), np.abs(weight))
            z += along[:, None] * units.residuals[:, j, :, c] * (scale[:, c] / scale.max(1))
        n, squares = member.sum(1, keepdims=True), z * z
        deviation = np.sqrt(quotient(member @ squares, n))
        deviation *= deviation > 1e-7
        skewness = quotient(member @ (squares * z), n * deviation * deviation * deviation)
        sums = member @ weight**3, member @ weight**2
        found[i, :2, units.points] = np.transpose(_pool(skewness, n * (deviation > 0)))
        found[i, 2, units.points] = _lever(*sums, deviation)
        found[i, 3, units.points] = quotient(sums[0].sum(), sums[1].sum() ** 1.5)
    return found


def contrast_gram(factors: Sequence[Array], direction: Array) -> Array:
    """B B' for the factor B of a contrast's correlation P = B' B, on a tile.

    `direction` (cells, points, components) is the contrast on the standardised scale, times the
    root of the weights.
    """
    parts = [
        np.einsum("qtc,tc->qt", factor.reshape(len(factor), *along.shape), along)
        for factor, along in zip(factors, direction, strict=True)
    ]
    joined = np.concatenate(parts)
    return np.asarray(joined @ joined.T, np.float64)


class Roughness(NamedTuple):
    """How the points of a contrast's estimate hang together. P is their correlation matrix."""

    coherence: float = 1.0  # the mean squared correlation: 1 for a level shift, near 0 for noise
    share_of_bias: float = 0.0  # how much of the estimated tr(P^2) is only its bias

    @classmethod
    def of(cls, gram: Array, modes: Array, counts: Array) -> "Roughness":
        """The paper's bootstrap takes P as true, and gives its integral the variance 2 tr(P^2)."""
        traces, total = np.add.reduceat(gram.diagonal(), modes.cumsum() - modes), (gram**2).sum()
        bias = (traces**2 / (counts - 1)).sum()
        return cls(float(max(total - bias, 0) / traces.sum() ** 2), float(bias / total))
