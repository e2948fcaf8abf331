"""The pointwise statistic of bootstrap replicates, and how the points make one number.

``mean`` (cells, points, components, LANES) and ``covariance`` (cells, points, components,
components, LANES) are the samplers' output, called z and S below.
"""

import numpy as np

from fdaxr._core.arrays import Array, integer, kernel

f32 = np.float32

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


@kernel
def accumulate(
    pointwise: Array, weights: Array, channel: Array, supremum: bool, total: Array
) -> None:
    """`globalise` for replicates: fold (points, LANES) into `total` (channels, LANES)."""
    for t in range(len(weights)):
        out, weight = total[channel[t]], weights[t]
        if supremum:
            for b in range(out.size):
                out[b] = max(out[b], weight * pointwise[t, b])
        else:
            for b in range(out.size):
                out[b] += weight * pointwise[t, b]


@kernel
def scalar_statistic(
    mean: Array, covariance: Array, cells: Array, vectors: Array, out: Array, work: Array
) -> None:
    """(q' z)^2 / sum(q^2 S) into `out` (points, LANES), for one row q on scalar curves."""
    for t in range(len(out)):
        for b in range(work.size):
            out[t, b], work[b] = 0, 1e-30
        for i in range(len(cells)):
            q, cell = vectors[t, i, 0, 0], cells[i]
            for b in range(work.size):
                out[t, b] += q * mean[cell, t, 0, b]
                work[b] += q * q * covariance[cell, t, 0, 0, b]
        for b in range(work.size):
            out[t, b] = out[t, b] * out[t, b] / work[b]


@kernel
def _eliminate(work: Array, first: int, stop: int, size: int, sign: float) -> None:
    """Replace a symmetric matrix, held in its lower triangle, by its Schur complement."""
    inverse, ratio = work[0, -1], work[0, -2]  # unused corners of the upper triangle
    for pivot in range(first, stop):
        for b in range(inverse.size):
            inverse[b] = sign / max(abs(work[pivot, pivot, b]), _SMALLEST_PIVOT)
        for i in range(pivot + 1, size):
            for b in range(inverse.size):
                ratio[b] = work[i, pivot, b] * inverse[b]
            for j in range(pivot + 1, i + 1):
                for b in range(inverse.size):
                    work[i, j, b] -= ratio[b] * work[j, pivot, b]


@kernel
def _add_complement(z: Array, s: Array, basis: Array, width: int, work: Array) -> None:
    """Subtract one cell's X' inv(S) X, X = [N z], from the trailing block of `work`."""
    p, lanes = z.shape
    for c in range(p):
        for d in range(c + 1):
            for b in range(lanes):
                work[c, d, b] = s[c, d, b]
        for j in range(width):
            entry = basis[c, j]
            for b in range(lanes):
                work[p + j, c, b] = entry
        for b in range(lanes):
            work[p + width, c, b] = z[c, b]
    _eliminate(work, integer(0), p, p + width + 1, 1.0)


@kernel
def _add_row_space(z: Array, s: Array, basis: Array, width: int, work: Array) -> None:
    """Subtract one cell's Q' S Q, bordered by Q' z, from the trailing block of `work`."""
    p, lanes = z.shape
    sq = work[0, 0]
    for j in range(width):
        for c in range(p):
            q = basis[c, j]
            for b in range(lanes):
                work[p + width, p + j, b] -= q * z[c, b]
                sq[b] = 0
            for d in range(p):
                q, entry = basis[d, j], s[max(c, d), min(c, d)]
                for b in range(lanes):
                    sq[b] += q * entry[b]
            for i in range(j, width):
                q = basis[c, i]
                for b in range(lanes):
                    work[p + i, p + j, b] -= q * sq[b]


@kernel
def block_statistic(
    mean: Array,
    covariance: Array,
    cells: Array,
    basis: tuple[Array, Array, Array],
    out: Array,
    work: Array,
) -> None:
    """The statistic of any hypothesis into `out` (points, LANES).

    In the row space Q it is z' Q inv(Q' S Q) Q' z. In the complement N it is the residual sum of
    squares of z on N, weighted by inv(S); for the equality of all cells N is one column, and this
    is Welch's formula. Either is the last pivot of a small bordered matrix, solved in float64.
    """
    vectors, widths, complement = basis
    p, lanes = mean.shape[2:]
    for t in range(len(out)):
        width = integer(widths[t])
        last = p + width
        for i in range(p, last + 1):
            for j in range(p, i + 1):
                for b in range(lanes):
                    work[i, j, b] = 0
        for i in range(len(cells)):
            z, s = mean[cells[i], t], covariance[cells[i], t]
            if complement[t]:
                _add_complement(z, s, vectors[t, i], width, work)
            else:
                _add_row_space(z, s, vectors[t, i], width, work)
        _eliminate(work, p, last, last + 1, -1.0)
        for b in range(lanes):
            out[t, b] = abs(work[last, last, b])
