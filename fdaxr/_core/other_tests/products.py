"""Tests that cells share one covariance function, after Guo, Zhou and Zhang (2018, 2019).

They are a one-way ANOVA of the products v(s) v(t) of residuals. With cell covariances C_i and
their pooled C, SSB = sum nu_i (C_i - C)^2, SSE = sum (v(s) v(t) - C_i)^2 and
F = (SSB / (k - 1)) / (SSE / (n - k)). Pairs s <= t are numbered row by row, and visited a few at
a time, so no matrix of points by points is formed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from fdaxr._core.arrays import Array, norm, spans
from fdaxr._core.kernels.normals import Purpose, generator
from fdaxr._core.multiplicity import check_finite

PERMUTED = ("tmax", "gpf", "fmax")
BLOCK = 50  # permutations that share a random stream


@dataclass(frozen=True)
class Residuals:
    """All cells' residuals, scaled to a pooled variance of 1, at the points that vary."""

    values: Array  # (points, curves)
    cell: Array  # (curves,)
    variance: Array  # (points,): the pooled variance that was divided out
    weights: Array  # (points,), summing to 1

    @property
    def pairs(self) -> int:
        """How many pairs s <= t there are."""
        return len(self.values) * (len(self.values) + 1) // 2


def pool(cells: Sequence[Array], weights: Array) -> Residuals:
    """From each cell's residuals (curves, points)."""
    values = np.concatenate(cells)
    deviation = norm(values, 0) / np.sqrt(len(values) - len(cells))
    used = (deviation > 0) & (weights > 0)
    cell = np.repeat(np.arange(len(cells)), [len(curves) for curves in cells])
    scaled = np.ascontiguousarray((values[:, used] / deviation[used]).T)
    return Residuals(scaled, cell, deviation[used] ** 2, weights[used] / weights[used].sum())


def _pairs(data: Residuals, pairs: slice, size: int) -> Iterator[tuple[Array, Array, Array]]:
    """The points s and t of a few pairs at a time, and the pairs' weights."""
    starts = np.concatenate([[0], np.arange(len(data.values), 0, -1).cumsum()])
    for at in spans(pairs.stop - pairs.start, min(size, 2**20 // len(data.cell))):
        number = np.arange(at.start, at.stop) + pairs.start
        s = np.searchsorted(starts, number, side="right") - 1
        t = s + number - starts[s]
        yield s, t, data.weights[s] * data.weights[t] * np.where(s == t, 1, 2)


def statistics(data: Residuals, labels: Array, pairs: slice) -> Array:
    """Sup SSB, mean F and sup F over some pairs, for each row of `labels` (labellings, curves).

    Each labelling centres its own groups, as the data's groups were centred. Without that, the
    permuted covariances vary too little, and with 10 curves a group gpf rejects 14% for 5%.
    """
    n = np.bincount(data.cell)[:, None, None]
    k, dof = len(n), n.ravel() - 1
    members = (labels == np.arange(k)[:, None, None]).reshape(-1, len(data.cell)).astype(float)

    def total(values: Array) -> Array:
        return np.asarray(members @ values.T).reshape(k, len(labels), -1)

    out = np.zeros((len(labels), 3))
    for s, t, weights in _pairs(data, pairs, max(2**15 // len(members), 32)):
        x, y = data.values[s], data.values[t]
        xy = x * y
        a, b, products = total(x) / n, total(y) / n, total(xy)
        nab, squares = n * a * b, (xy * xy).sum(1)
        # The sums of (x - a)(y - b) in each group, and of its square over all groups.
        sums = products - nab
        shift = a * (a * total(y * y) - total(2 * xy * y) + b * (products + 3 * sums))
        shift += b * (b * total(x * x) - total(2 * xy * x))
        ssb = np.tensordot(1 / dof, sums**2, 1) - sums.sum(0) ** 2 / dof.sum()
        sse = squares + shift.sum(0) - np.tensordot((dof - 1) / dof**2, sums**2, 1)
        f = ssb / np.maximum(sse, 1e-12 * squares + 1e-300) * (dof.sum() / (k - 1))
        largest = (ssb * (data.variance[s] * data.variance[t])).max(1)
        out = combine(out, np.stack([largest, f @ weights, f.max(1)], 1))
    return out


def combine(first: Array, second: Array) -> Array:
    """Join the `statistics` of two sets of pairs."""
    return np.where([False, True, False], first + second, np.maximum(first, second))


def permuted(data: Residuals, seed: int, replicates: range | None, pairs: slice) -> Array:
    """`statistics` under random permutations, from a multiple of BLOCK on; or as observed."""
    if replicates is None:
        return statistics(data, data.cell[None], pairs)
    labels = [
        generator(seed, Purpose.PERMUTATION, first // BLOCK).permuted(
            np.tile(data.cell, (BLOCK, 1)), axis=1
        )
        for first in replicates[::BLOCK]
    ]
    sizes = np.bincount(data.cell)[data.cell]
    # Residuals are smaller than the errors that they stand for.
    data = replace(data, values=data.values * np.sqrt(sizes / (sizes - 1)))
    return statistics(data, np.concatenate(labels)[: len(replicates)], pairs)


def product_gram(data: Residuals, pairs: slice) -> Array:
    """A matrix (curves, curves) that, summed over all pairs, has the squared norm `a`.

    `a` is the mean squared correlation between the products at two pairs of points.
    """
    gram, sizes = np.zeros((len(data.cell),) * 2), np.bincount(data.cell)
    for s, t, weights in _pairs(data, pairs, 4096):
        products = data.values[s] * data.values[t]
        means = np.add.reduceat(products, sizes.cumsum() - sizes, axis=1) / sizes
        centred = products - means[:, data.cell]
        lengths = (centred**2).sum(1)
        varies = lengths > 1e-24 * (products**2).sum(1)
        centred *= np.sqrt(weights * varies / np.where(varies, lengths, 1))[:, None]
        gram += centred.T @ centred
    return gram


def naive_test(mean_f: float, gram: Array, cells: int, alpha: float) -> tuple[float, float]:
    """The p-value and critical value of mean F against b chi-square(d)."""
    a = (gram**2).sum()
    check_finite(np.array([mean_f, a and 1 / a]), "The statistic")
    b, d = a / (cells - 1), (cells - 1) / a
    return float(scipy.special.chdtrc(d, mean_f / b)), float(b * scipy.special.chdtri(d, alpha))
