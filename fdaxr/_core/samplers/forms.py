"""Which kernel turns the parametric bootstrap's draws into each hypothesis' statistic."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from fdaxr._core.arrays import Array, aligned
from fdaxr._core.kernels import quadratic
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.kernels.strips import STRIP, padded_length
from fdaxr._core.samplers.definition import Plan, Tile

# From the cells' means and covariances into the totals.
Test = Callable[[Array, Array, Array], None]

_MOST_COEFFICIENTS = 2**24  # of all narrow tests on a slab


def statistic_kernels(plan: Plan, tile: Tile, at: slice) -> Iterator[Test]:
    """For the points `at` of a tile.

    All arrays are copied: those that came over a network are read-only, and would be compiled for.
    """
    p, scalar, room = plan.components, [], _MOST_COEFFICIENTS
    narrow: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for row, hypothesis in enumerate(plan.hypotheses):
        if hypothesis.is_scalar:
            scalar.append(row)
            continue
        basis = tile.observed[row]
        width = basis.vectors.shape[3]
        size = (at.stop - at.start) * len(hypothesis.cells) * p * p * padded_length(width * width)
        regular = plan.counts[hypothesis.cells].min() > p + 2 and not basis.complement[at].any()
        if regular and 1 < width <= 8 and size <= room:
            narrow[tuple(hypothesis.cells)].append(row)
            room -= size
        else:
            yield _block(plan, tile, at, row)
    if scalar:
        yield _scalar(plan, tile, at, scalar)
    for rows in narrow.values():
        yield _narrow(plan, tile, at, rows)


def _scalar(plan: Plan, tile: Tile, at: slice, rows: list[int]) -> Test:
    cells, sink = [plan.hypotheses[row].cells for row in rows], tile.sink.cut(at)
    coefficients = [tile.observed[row].vectors[at, :, 0, 0] for row in rows]
    tests = quadratic.ScalarTests(
        row=np.array(rows),
        first_term=np.cumsum([0, *map(len, cells)]),
        cell=np.searchsorted(plan.cells, np.concatenate(cells)),
        coefficient=np.concatenate(coefficients, 1).copy(),
    )
    return lambda z, s, total: quadratic.scalar_statistics(z, s, tests, sink, total)


def _block(plan: Plan, tile: Tile, at: slice, row: int) -> Test:
    cells, sink = np.searchsorted(plan.cells, plan.hypotheses[row].cells), tile.sink.cut(at)
    test = quadratic.BlockTest(row, cells, *(part[at].copy() for part in tile.observed[row]))
    size = plan.components + test.vectors.shape[3] + 1
    work = aligned((size, size, LANES), np.float64)
    return lambda z, s, total: quadratic.block_statistic(z, s, test, sink, total, work)


def _narrow(plan: Plan, tile: Tile, at: slice, rows: list[int]) -> Test:
    bases, (c, d) = [], np.tril_indices(plan.components)
    for basis in (tile.observed[row] for row in rows):
        counts = np.arange(basis.vectors.shape[3]) < basis.width[at, None, None, None]
        bases.append(basis.vectors[at] * counts)
    products = []
    for q in bases:
        i, j = np.tril_indices(q.shape[3])
        left, right = q[:, :, c], q[:, :, d]
        products.append(
            left[..., i] * right[..., j] + (c != d)[:, None] * right[..., i] * left[..., j]
        )
    tests = quadratic.NarrowTests(
        row=np.array(rows),
        width=np.array([q.shape[3] for q in bases]),
        cells=np.searchsorted(plan.cells, plan.hypotheses[rows[0]].cells),
        of_covariance=_strips(products),
        of_mean=_strips(bases),
    )
    sink, points = tile.sink.cut(at), at.stop - at.start
    work = (
        aligned((1, tests.of_covariance.shape[1], LANES)),
        aligned((len(tests.of_covariance) // points * STRIP, LANES)),
        aligned((len(tests.of_mean) // points * STRIP, LANES)),
    )
    return lambda z, s, total: quadratic.narrow_statistics(z, s, tests, sink, total, work)


def _strips(parts: list[Array]) -> Array:
    """Arrays (points, cells, terms, entries), side by side, as (points * strips, terms, STRIP)."""
    joined = np.concatenate(parts, 3)
    points, cells, terms, entries = joined.shape
    padded = np.zeros((points, cells * terms, padded_length(entries)), np.float32)
    padded[..., :entries] = joined.reshape(points, -1, entries)
    by_strip = padded.reshape(points, cells * terms, -1, STRIP).transpose(0, 2, 1, 3)
    return by_strip.copy().reshape(-1, cells * terms, STRIP)
