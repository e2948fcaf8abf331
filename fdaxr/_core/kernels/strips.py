"""Products of a matrix with vectors of replicates, STRIP rows at a time."""

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import inline
from fdaxr._core.kernels.simd import Lanes, get_part

STRIP = 6  # rows that are multiplied together


def padded_length(points: int) -> int:
    """The next multiple of STRIP."""
    return -(-points // STRIP) * STRIP


def in_strips(matrix: Array, length: int) -> Array:
    """A matrix (terms, rows) as float32 strips (length / STRIP, terms, STRIP), padded with 0."""
    padded = np.zeros((len(matrix), length), np.float32)
    padded[:, : matrix.shape[1]] = matrix
    return padded.reshape(len(matrix), -1, STRIP).transpose(1, 0, 2).copy()


@inline
def _term(strips: Array, strip: int, k: int) -> tuple[float, ...]:
    """``strips[strip, k]``, at offsets that the compiler knows."""
    f, at = strips.flat, (strip * strips.shape[1] + k) * STRIP
    return f[at], f[at + 1], f[at + 2], f[at + 3], f[at + 4], f[at + 5]


@inline
def multiply(
    strips: Array, strip: int, terms: tuple[int, int], z: Array, at: tuple[int, int, int]
) -> tuple[Lanes, ...]:
    """The STRIP sums over k in ``range(*terms)`` of ``strips[strip, k] * z[i, k + shift, lane:]``.

    `at` is (i, shift, lane). Most of the time of every sampler is spent here.
    """
    (first, stop), (i, shift, lane) = terms, at
    f, x = _term(strips, strip, first), get_part(z, (i, first + shift, lane))
    y0, y1, y2 = f[0] * x, f[1] * x, f[2] * x
    y3, y4, y5 = f[3] * x, f[4] * x, f[5] * x
    for k in range(first + 1, stop):
        f, x = _term(strips, strip, k), get_part(z, (i, k + shift, lane))
        y0, y1, y2 = y0 + f[0] * x, y1 + f[1] * x, y2 + f[2] * x
        y3, y4, y5 = y3 + f[3] * x, y4 + f[4] * x, y5 + f[5] * x
    return y0, y1, y2, y3, y4, y5
