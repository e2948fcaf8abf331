"""The pointwise statistic of bootstrap replicates, and how the points make one number.

``mean`` (cells, points, components, LANES) and ``covariance`` (cells, points, components,
components, LANES) are the samplers' output, called z and S below.
"""

from typing import Any

import numpy as np

from fdaxr._core.arrays import Array, inline, integer, kernel
from fdaxr._core.kernels.simd import get, put

# How each statistic joins two stretches of the domain.
COMBINE: dict[str, np.ufunc] = {"integral": np.add, "supremum": np.maximum}
_SMALLEST_PIVOT = 1e-10  # S has expectation I, so this is a relative tolerance.


def point_weights(weights: Array, statistic: str) -> Array:
    """What each point is multiplied by. The supremum only asks whether a point counts."""
    return weights if statistic == "integral" else (weights > 0).astype(np.float64)


def globalise(pointwise: Array, weights: Array, statistic: str) -> Array:
    """The statistic from `pointwise` (..., points)."""
    weighted = np.where(weights > 0, pointwise, 0) * point_weights(weights, statistic)
    total: Array = COMBINE[statistic].reduce(weighted, axis=-1)
    return total


# A slab's weight and channel for each point, and whether the statistic is the supremum.
Reduction = tuple[Array, Array, bool]


@inline
def _accumulate(value: Any, t: int, reduction: Reduction, total: Array, row: int) -> None:
    """`globalise` for replicates: fold point t into `total` (hypotheses, channels, LANES)."""
    weights, channel, supremum = reduction
    so_far, term = get(total, (row, channel[t])), weights[t] * value
    put(total, (row, channel[t]), max(so_far, term) if supremum else so_far + term)


@kernel
def scalar_statistics(
    mean: Array,
    covariance: Array,
    terms: tuple[Array, Array, Array, Array],
    reduction: Reduction,
    total: Array,
) -> None:
    """(q' z)^2 / sum(q^2 S) for all hypotheses of one row q on scalar curves.

    `terms` holds the hypotheses' rows in `total`, where each one's terms start, and each term's
    cell and its coefficients (terms, points).
    """
    rows, starts, cells, coefficients = terms
    for h in range(len(rows)):
        start, stop, row = starts[h], starts[h + 1], rows[h]
        for t in range(coefficients.shape[1]):
            q = coefficients[start, t]
            d, v = (
                q * get(mean, (cells[start], t)),
                q * q * get(covariance, (cells[start], t)) + 1e-30,
            )
            for i in range(start + 1, stop):
                q = coefficients[i, t]
                d += q * get(mean, (cells[i], t))
                v += q * q * get(covariance, (cells[i], t))
            _accumulate(d * d / v, t, reduction, total, row)


@inline
def _eliminate(work: Array, first: int, stop: int, size: int, sign: float) -> None:
    """Replace a symmetric matrix, held in its lower triangle, by its Schur complement."""
    for pivot in range(first, stop):
        inverse = sign / max(abs(get(work, (pivot, pivot))), _SMALLEST_PIVOT)
        for i in range(pivot + 1, size):
            ratio = get(work, (i, pivot)) * inverse
            for j in range(pivot + 1, i + 1):
                put(work, (i, j), get(work, (i, j)) - ratio * get(work, (j, pivot)))


@kernel
def block_statistic(
    mean: Array,
    covariance: Array,
    test: tuple[int, Array, Array, Array, Array],
    reduction: Reduction,
    total: Array,
    work: Array,
) -> None:
    """The statistic of any one hypothesis. `test` is its row in `total`, its cells and its basis.

    In the row space Q it is z' Q inv(Q' S Q) Q' z. In the complement N it is the residual sum of
    squares of z on N, weighted by inv(S); for the equality of all cells N is one column, and this
    is Welch's formula. Either is the last pivot of a small bordered matrix, which is built
    negated in ``work[p:, p:]``, a cell at a time, and solved in float64.
    """
    row, cells, basis, widths, complement = test
    p = mean.shape[2]
    for t in range(len(basis)):
        width = integer(widths[t])
        last = p + width
        for i in range(p, last + 1):
            for j in range(p, i + 1):
                put(work, (i, j), 0.0)
        for k in range(len(cells)):
            for c in range(p):
                put(work, (last, c), get(mean, (cells[k], t, c)))
                for d in range(c + 1):
                    put(work, (c, d), get(covariance, (cells[k], t, c, d)))
            if complement[t]:  # Eliminating S from [[S, X], [X', 0]] subtracts X' inv(S) X.
                for c in range(p):
                    for j in range(width):
                        put(work, (p + j, c), basis[t, k, c, j])
                _eliminate(work, integer(0), p, last + 1, np.float64(1))
                continue
            for j in range(width):
                for c in range(p):
                    sq = basis[t, k, 0, j] * get(work, (c, 0))
                    for d in range(1, p):
                        sq += basis[t, k, d, j] * get(work, (max(c, d), min(c, d)))
                    for i in range(j, width):
                        put(
                            work, (p + i, p + j), get(work, (p + i, p + j)) - basis[t, k, c, i] * sq
                        )
                    qz = basis[t, k, c, j] * get(work, (last, c))
                    put(work, (last, p + j), get(work, (last, p + j)) - qz)
        _eliminate(work, p, last, last + 1, np.float64(-1))
        _accumulate(abs(get(work, (last, last))), t, reduction, total, row)
