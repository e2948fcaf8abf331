"""A cell's bootstrap mean and variance, drawn without its bootstrap curves.

Both samplers work on the standardised scale. They take ``factor`` (modes, points * components)
with ``factor.T @ factor`` the cell's correlation matrix, and fill

- ``mean`` (points, components, LANES): the bootstrap mean times sqrt(n), and
- ``covariance`` (points, components, components, LANES): the bootstrap covariance at each point,
  in its lower triangle.
"""

import math

import numpy as np
import scipy.linalg  # noqa: F401  The kernels use its BLAS; loaded now, its threads can be limited.

from fdaxr._core.arrays import LANES, Array, integer, kernel
from fdaxr._core.normals import fill_chi, fill_normals

# Part of the cache's key. Raise it with any change to the numbers that a seed gives.
SAMPLER_VERSION = 1
LARGE_CELL = 100

f32 = np.float32
_MEAN, _BARTLETT, _CHI, _PAIRS = map(integer, range(4))
_COLUMNS = 4  # of the Bartlett factor in one matrix product


def pairs_needed(size: int, components: int, sampler: str) -> int:
    """How many pairs of curves the large-cell sampler draws; 0 selects the exact sampler."""
    large = sampler == "auto" and size >= LARGE_CELL and components == 1
    return math.ceil(800 / (size - 1)) if large else 0


def normals_needed(modes: int, pairs: int) -> int:
    """Normals in one replicate of a cell. Each costs a multiply-add at every point."""
    return modes * (2 * pairs + 1) if pairs else modes * (modes + 3) // 2


def workspace(modes: int, values: int, pairs: int) -> tuple[Array, Array]:
    """Scratch space for the normals and for the curves made of them."""
    columns = max(_COLUMNS, 2 * pairs + 1)
    return np.empty((modes + 8) * columns * LANES, f32), np.empty(values * columns * LANES, f32)


@kernel
def _combine(factor: Array, normals: Array, out: Array) -> Array:
    """The curves ``factor.T @ normals``, as (values, columns, LANES) in the buffer `out`."""
    (modes, values), width = factor.shape, normals.shape[1] * LANES
    product = out[: values * width].reshape(values, width)
    np.dot(factor.T, normals[:modes].reshape(modes, width), product)
    return product.reshape(values, normals.shape[1], LANES)


@kernel
def _rows(buffer: Array, modes: int, columns: int) -> Array:
    rows = (modes + 3) // 4 * 4
    return buffer[: rows * columns * LANES].reshape(rows, columns, LANES)


@kernel
def draw_exact(
    factor: Array,
    dof: int,
    key: int,
    replicate: int,
    mean: Array,
    covariance: Array,
    buffers: tuple[Array, Array],
) -> None:
    """Mean L z and covariance (L A)(L A)' / dof, with A the Bartlett factor of a Wishart matrix.

    This is exactly the law of the paper's Algorithm 1.
    """
    modes, zero = factor.shape[0], integer(0)
    points, components, lanes = mean.shape
    normals = _rows(buffers[0], modes, integer(1))
    fill_normals(normals, key, replicate, _MEAN, zero, zero)
    _combine(factor, normals, mean.reshape(mean.size))

    flat = covariance.reshape(covariance.size)
    for i in range(flat.size):
        flat[i] = 0
    chi_work = _rows(buffers[1], integer(4), integer(1))
    scale = f32(1 / dof)
    for first in range(0, modes, _COLUMNS):
        # These columns of A are zero above row `first`, so the product skips those rows.
        normals = _rows(buffers[0], modes - first, integer(_COLUMNS))
        fill_normals(normals, key, replicate, _BARTLETT, first, first)
        for j in range(_COLUMNS):
            for i in range(j):
                for b in range(lanes):
                    normals[i, j, b] = 0
            if first + j < modes:
                fill_chi(normals[j, j], dof - first - j, key, replicate, _CHI, chi_work)
        y = _combine(factor[first:], normals, buffers[1])
        for t in range(points):
            for c in range(components):
                for d in range(c + 1):
                    u, v = t * components + c, t * components + d
                    for b in range(lanes):
                        total = y[u, 0, b] * y[v, 0, b]
                        for j in range(1, _COLUMNS):
                            total += y[u, j, b] * y[v, j, b]
                        covariance[t, c, d, b] += scale * total


@kernel
def draw_large(
    factor: Array,
    dof: int,
    pairs: int,
    key: int,
    replicate: int,
    mean: Array,
    variance: Array,
    buffers: tuple[Array, Array],
) -> None:
    """Mean L z and variance (1 - a + u sqrt(a))^3 with a = 2 / (9 dof), after Wilson and Hilferty.

    u = sum(y y') / sqrt(pairs), over pairs of curves y, y' ~ N(0, L L'), has the correlation
    between points that the standardised variance has. For scalar curves only.
    """
    points, _, lanes = mean.shape
    normals = _rows(buffers[0], factor.shape[0], 2 * pairs + 1)
    fill_normals(normals, key, replicate, _PAIRS, integer(0), integer(0))
    y = _combine(factor, normals, buffers[1])
    a = 2 / (9 * dof)
    centre, spread = f32(1 - a), f32(math.sqrt(a / pairs))
    for t in range(points):
        out = variance[t, 0, 0]
        for b in range(lanes):
            mean[t, 0, b] = y[t, 0, b]
            out[b] = centre
        for j in range(pairs):
            for b in range(lanes):
                out[b] += spread * y[t, 2 * j + 1, b] * y[t, 2 * j + 2, b]
        for b in range(lanes):
            out[b] = abs(out[b] * out[b] * out[b])
