"""A cell's bootstrap mean and variance, drawn without its bootstrap curves.

Both samplers work on the standardised scale, from a factor L with L L' the cell's correlation
matrix. For LANES replicates at once they fill

- ``mean`` (points, components, LANES): the bootstrap mean times sqrt(n), and
- ``covariance`` (points, components, components, LANES): the bootstrap covariance at each point,
  in its lower triangle.
"""

import math
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, aligned
from fdaxr._core.kernels.compiling import inline, integer, kernel, pasted
from fdaxr._core.kernels.normals import fill_chi, fill_normals
from fdaxr._core.kernels.simd import LANES, PART, Lanes, get, get_part, put
from fdaxr._core.kernels.strips import STRIP, multiply

_COLUMNS = 4  # of the Bartlett factor in one pass over the points


class CellTable(NamedTuple):
    """Some cells that are drawn in the same way. All but `strips` have an entry for each."""

    position: Array  # in `mean` and `covariance`
    modes: Array
    dof: Array
    pairs: Array  # of curves, for the large-cell sampler
    key: Array  # of the random numbers
    strips: Array  # each cell's L in strips, flat, one after the other


class Workspace(NamedTuple):
    """Scratch space."""

    normals: Array  # a few vectors of them
    curves: Array  # at STRIP points


def workspace(modes: int, components: int) -> Workspace:
    """Room for cells of up to `modes` modes."""
    return Workspace(aligned((_COLUMNS, modes + 3, LANES)), aligned((STRIP * components, LANES)))


@inline
def _multiply(
    factor: Array, strip: int, z: Array, column: int, first: int, lane: int
) -> tuple[Lanes, ...]:
    """The STRIP values of ``L[strip, first:] @ z[column, first:]``."""
    return multiply(factor, strip, (first, factor.shape[1]), z, (column, integer(0), lane))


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


@pasted
def _factor(cells: CellTable, i: int, values: int) -> Array:
    start = 0
    for earlier in range(i):
        start += cells.modes[earlier] * values
    flat = cells.strips[start : start + cells.modes[i] * values]
    return flat.reshape(values // STRIP, cells.modes[i], STRIP)


@kernel
def draw_exact(
    cells: CellTable, first: int, mean: Array, covariance: Array, work: Workspace
) -> None:
    """L z and a Wishart matrix's diagonal blocks for each cell, from the replicate `first` on.

    One call for all cells keeps threads from queueing for the GIL.
    """
    values = mean.shape[1] * mean.shape[2]
    for i in range(len(cells.position)):
        factor, stream, at = _factor(cells, i, values), (cells.key[i], first), cells.position[i]
        _draw_mean(factor, stream, mean[at].reshape(values, LANES), work.normals)
        _draw_exact(factor, cells.dof[i], stream, covariance[at], work.normals, work.curves)


@kernel
def draw_large(cells: CellTable, first: int, mean: Array, variance: Array, work: Workspace) -> None:
    """As `draw_exact`, with Wilson and Hilferty's approximation to the variance."""
    values, (z, curves) = mean.shape[1], work
    for i in range(len(cells.position)):
        factor, stream, at = _factor(cells, i, values), (cells.key[i], first), cells.position[i]
        _draw_mean(factor, stream, mean[at].reshape(values, LANES), z)
        _draw_large(factor, cells.dof[i], cells.pairs[i], stream, variance[at], z, curves)
