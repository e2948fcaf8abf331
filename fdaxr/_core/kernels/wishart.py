"""A cell's bootstrap mean and variance, drawn without its bootstrap curves.

Both samplers work on the standardised scale, from a factor L with L L' the cell's correlation
matrix. For LANES replicates at once they fill

- ``mean`` (points, components, LANES): the bootstrap mean times sqrt(n), and
- ``covariance`` (points, components, components, LANES): the bootstrap covariance at each point,
  in its lower triangle.
"""

import math
from typing import Any

import numpy as np

from fdaxr._core.arrays import Array, aligned, inline, integer, kernel, pasted
from fdaxr._core.kernels.normals import fill_chi, fill_normals
from fdaxr._core.kernels.simd import LANES, PART, get, get_part, put

# Part of the cache's key. Raise it with any change to the numbers that a seed gives.
SAMPLER_VERSION = 1
LARGE_CELL = 100
STRIP = 6  # rows of L that are multiplied together
_COLUMNS = 4  # of the Bartlett factor in one pass over the points


def pairs_needed(size: int, components: int, sampler: str) -> int:
    """How many pairs of curves the large-cell sampler draws; 0 selects the exact sampler."""
    large = sampler == "auto" and size >= LARGE_CELL and components == 1
    return math.ceil(800 / (size - 1)) if large else 0


def normals_needed(modes: int, pairs: int) -> int:
    """Normals in one replicate of a cell. Each costs a multiply-add at every point."""
    return modes * (2 * pairs + 1) if pairs else modes * (modes + 3) // 2


def strips(factor: Array, values: int) -> Array:
    """A factor (modes, values) as L in strips (values / STRIP, modes, STRIP), padded and flat."""
    padded = np.zeros((len(factor), values), np.float32)
    padded[:, : factor.shape[1]] = factor
    return padded.reshape(len(factor), -1, STRIP).transpose(1, 0, 2).ravel()


def workspace(modes: int, components: int) -> tuple[Array, Array]:
    """Scratch space for a few vectors of normals, and for the curves at STRIP points."""
    return aligned((_COLUMNS, modes + 3, LANES)), aligned((STRIP * components, LANES))


@inline
def _column(factor: Array, strip: int, k: int) -> Any:
    """``factor[strip, k]``, at offsets that the compiler knows."""
    f, at = factor.flat, (strip * factor.shape[1] + k) * STRIP
    return f[at], f[at + 1], f[at + 2], f[at + 3], f[at + 4], f[at + 5]


@inline
def _multiply(factor: Array, strip: int, z: Array, column: int, first: int, lane: int) -> Any:
    """The STRIP values of ``L[strip, first:] @ z[column, first:]``. Most time is spent here."""
    f, normal = _column(factor, strip, first), get_part(z, (column, first, lane))
    y0, y1, y2 = f[0] * normal, f[1] * normal, f[2] * normal
    y3, y4, y5 = f[3] * normal, f[4] * normal, f[5] * normal
    for k in range(first + 1, factor.shape[1]):
        f, normal = _column(factor, strip, k), get_part(z, (column, k, lane))
        y0, y1, y2 = y0 + f[0] * normal, y1 + f[1] * normal, y2 + f[2] * normal
        y3, y4, y5 = y3 + f[3] * normal, y4 + f[4] * normal, y5 + f[5] * normal
    return y0, y1, y2, y3, y4, y5


@pasted
def _draw_mean(factor: Array, stream: tuple[int, int], mean: Array, z: Array) -> None:
    """L z into `mean`, as (points * components, LANES). It is independent of the covariance."""
    zero = integer(0)
    fill_normals(z[0], zero, factor.shape[1], stream, zero)
    for strip in range(len(factor)):
        for lane in range(0, LANES, PART):
            y = _multiply(factor, strip, z, zero, zero, lane)
            for i in range(STRIP):
                put(mean, (strip * STRIP + i, lane), y[i])


@pasted
def _draw_exact(
    factor: Array, dof: int, stream: tuple[int, int], covariance: Array, a: Array, curves: Array
) -> None:
    """(L A)(L A)' / dof, with A the Bartlett factor of a Wishart matrix.

    This is exactly the law of the paper's Algorithm 1. Column j of A is 0 above the diagonal,
    the root of a chi-square with dof - j degrees of freedom on it, and normal below.
    """
    modes, p, scale = factor.shape[1], covariance.shape[1], np.float32(1 / math.sqrt(dof))
    for first in range(0, modes, _COLUMNS):
        stop = min(first + _COLUMNS, modes)
        for j in range(first, stop):
            fill_normals(a[j - first], j + 1, modes, stream, j + 1)
            fill_chi(a[j - first], j, dof - j, stream, curves)
            for k in range(j, modes):
                put(a, (j - first, k), scale * get(a, (j - first, k)))
        for group in range(len(factor) // p):
            t = group * STRIP
            for i in range(t, t + STRIP if first == 0 else t):
                for c in range(p):
                    for d in range(c + 1):
                        put(covariance, (i, c, d), 0)
            for j in range(first, stop):
                for lane in range(0, LANES, PART):
                    if p == 1:  # The curves need not leave the registers.
                        y = _multiply(factor, group, a, j - first, j, lane)
                        for i in range(STRIP):
                            at = (t + i, 0, 0, lane)
                            put(covariance, at, get_part(covariance, at) + y[i] * y[i])
                        continue
                    for c in range(p):
                        y = _multiply(factor, group * p + c, a, j - first, j, lane)
                        for i in range(STRIP):
                            put(curves, (c * STRIP + i, lane), y[i])
                if p > 1:
                    _add_products(curves, covariance, t)


@pasted
def _add_products(curves: Array, covariance: Array, t: int) -> None:
    """Add the outer products of the components at STRIP points, from t on."""
    p = covariance.shape[1]
    for i in range(STRIP):
        for c in range(p):
            for d in range(c + 1):
                product = get(curves, (i * p + c,)) * get(curves, (i * p + d,))
                put(covariance, (t + i, c, d), get(covariance, (t + i, c, d)) + product)


@pasted
def _draw_large(
    factor: Array,
    dof: int,
    pairs: int,
    stream: tuple[int, int],
    variance: Array,
    z: Array,
    curves: Array,
) -> None:
    """(1 - a + u sqrt(a))^3 with a = 2 / (9 dof), after Wilson and Hilferty; for scalar curves.

    u = sum(y y') / sqrt(pairs), over pairs of curves y, y' ~ N(0, L L'), has the correlation
    between points that the standardised variance has.
    """
    a, zero = 2 / (9 * dof), integer(0)
    for t in range(len(variance)):
        put(variance, (t,), 0)
    for pair in range(pairs):
        for j in range(2):
            fill_normals(z[j], zero, factor.shape[1], stream, 2 * pair + 1 + j)
        for strip in range(len(factor)):
            for lane in range(0, LANES, PART):
                y = _multiply(factor, strip, z, zero, zero, lane)
                for i in range(STRIP):
                    put(curves, (i, lane), y[i])
                y = _multiply(factor, strip, z, integer(1), zero, lane)
                for i in range(STRIP):
                    at = (strip * STRIP + i, 0, 0, lane)
                    put(variance, at, get_part(variance, at) + get_part(curves, (i, lane)) * y[i])
    for t in range(len(variance)):
        root = (1 - a) + math.sqrt(a / pairs) * get(variance, (t,))
        put(variance, (t,), abs(root * root * root))


@kernel
def draw_cells(
    factors: Array,
    cells: Array,
    first: int,
    mean: Array,
    covariance: Array,
    work: tuple[Array, Array],
) -> None:
    """Fill `mean` and `covariance` for all cells, from the replicate `first` on.

    `factors` holds each cell's `strips` in turn. A row of `cells` is a cell's modes, degrees of
    freedom, `pairs_needed` and key. One call for all keeps threads from queueing for the GIL.
    """
    (z, curves), values, start = work, mean.shape[1] * mean.shape[2], 0
    for i in range(len(cells)):
        modes, dof, pairs, stream = cells[i, 0], cells[i, 1], cells[i, 2], (cells[i, 3], first)
        factor = factors[start : start + modes * values].reshape(values // STRIP, modes, STRIP)
        start += modes * values
        _draw_mean(factor, stream, mean[i].reshape(values, LANES), z)
        if pairs:
            _draw_large(factor, dof, pairs, stream, covariance[i], z, curves)
        else:
            _draw_exact(factor, dof, stream, covariance[i], z, curves)
