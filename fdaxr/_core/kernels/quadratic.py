"""The pointwise statistic of replicates of the parametric bootstrap.

``mean`` (cells, points, components, LANES) and ``covariance`` (cells, points, components,
components, LANES) come from `wishart`, and are called z and S below.
"""

from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import inline, integer, kernel
from fdaxr._core.kernels.folding import KEEP, SUM, Sink, fold_in, fold_term, joined, run_end
from fdaxr._core.kernels.simd import LANES, PART, Lanes, get, if_positive, put
from fdaxr._core.kernels.strips import STRIP, multiply

_SMALLEST_PIVOT = 1e-10  # S has expectation I, so this is a relative tolerance.


class ScalarTests(NamedTuple):
    """All hypotheses of one row on scalar curves. A term is one cell in one hypothesis."""

    row: Array  # (hypotheses,): the place in `total`
    first_term: Array  # (hypotheses + 1,)
    cell: Array  # (terms,)
    coefficient: Array  # (points, terms)


class BlockTest(NamedTuple):
    """Any one hypothesis, with the fields of its `Basis`."""

    row: int
    cells: Array
    vectors: Array
    width: Array
    complement: Array


class NarrowTests(NamedTuple):
    """Hypotheses of few rows on the same cells, whose Q' S Q and Q' z are matrix products.

    Each has its entries of Q' S Q, the lower triangle row by row, after those of the one before.
    """

    row: Array  # (hypotheses,)
    width: Array  # (hypotheses,): the columns of Q
    cells: Array
    of_covariance: Array  # (points * strips, cells * entries of S, STRIP)
    of_mean: Array  # (points * strips, cells * components, STRIP)


@inline
def _scalar_term(
    mean: Array, covariance: Array, tests: ScalarTests, h: int, t: int, sink: Sink
) -> Lanes:
    cell, start = tests.cell, tests.first_term[h]
    q = tests.coefficient[t, start]
    d = q * get(mean, (cell[start], t))
    v = q * q * get(covariance, (cell[start], t)) + 1e-30
    for i in range(start + 1, tests.first_term[h + 1]):
        q = tests.coefficient[t, i]
        d += q * get(mean, (cell[i], t))
        v += q * q * get(covariance, (cell[i], t))
    return sink.weight[t] * d * (abs(d) if sink.fold == KEEP else d) / v


@inline
def _pair_terms(
    mean: Array, covariance: Array, tests: ScalarTests, h: int, points: range, sink: Sink
) -> Lanes:
    """The sum of `_scalar_term` for two cells. With no loop over them, it needs no memory."""
    i = tests.first_term[h]
    a, b = tests.cell[i], tests.cell[i + 1]
    term = 0 * get(mean, (a, points.start))
    for t in points:
        p, q = tests.coefficient[t, i], tests.coefficient[t, i + 1]
        d = p * get(mean, (a, t)) + q * get(mean, (b, t))
        v = p * p * get(covariance, (a, t)) + (q * q * get(covariance, (b, t)) + 1e-30)
        term += sink.weight[t] * d * d / v
    return term


@kernel
def scalar_statistics(
    mean: Array, covariance: Array, tests: ScalarTests, sink: Sink, total: Array
) -> None:
    """(q' z)^2 / sum(q^2 S), for each row q. A few points at a time stay in the cache."""
    first, points = 0, len(tests.coefficient)
    while first < points:
        stop = run_end(sink, first, min(first + 10, points))
        for h in range(len(tests.row)):
            if sink.fold == SUM and tests.first_term[h + 1] - tests.first_term[h] == 2:
                term = _pair_terms(mean, covariance, tests, h, range(first, stop), sink)
                fold_term(term, first, sink, total, tests.row[h])
                continue
            term = _scalar_term(mean, covariance, tests, h, first, sink)
            for t in range(first + 1, stop):
                term = joined(term, _scalar_term(mean, covariance, tests, h, t, sink), sink)
            fold_term(term, first, sink, total, tests.row[h])
        first = stop


@inline
def _products(strips: Array, t: int, source: Array, out: Array) -> None:
    count = len(out) // STRIP
    for strip in range(count):
        for lane in range(0, LANES, PART):
            zero = integer(0)
            y = multiply(
                strips, t * count + strip, (zero, strips.shape[1]), source, (zero, zero, lane)
            )
            for i in range(STRIP):
                put(out, (strip * STRIP + i, lane), y[i])


@inline
def _packed_form(v: Array, first: int, d: Array, start: int, width: int) -> Lanes:
    """The form d' inv(V) d by elimination, for V in ``v[first:]`` and d in ``d[start:]``."""
    value = 0 * get(d, (start,))
    for k in range(width):
        inverse = 1 / max(get(v, (first + k * (k + 3) // 2,)), _SMALLEST_PIVOT)
        lead = get(d, (start + k,))
        value += lead * lead * inverse
        for i in range(k + 1, width):
            line = first + i * (i + 1) // 2
            ratio = get(v, (line + k,)) * inverse
            put(d, (start + i,), get(d, (start + i,)) - ratio * lead)
            for j in range(k + 1, i + 1):
                above = get(v, (first + j * (j + 1) // 2 + k,))
                put(v, (line + j,), get(v, (line + j,)) - ratio * above)
    return value


@kernel
def narrow_statistics(
    mean: Array,
    covariance: Array,
    tests: NarrowTests,
    sink: Sink,
    total: Array,
    work: tuple[Array, Array, Array],
) -> None:
    """The row-space form of `block_statistic` in float32, for cells whose S is far from singular.

    `work` has room for the inputs at one point, as (1, terms, LANES), and for both products.
    """
    (source, v, d), p = work, mean.shape[2]
    for t in range(len(sink.slot)):
        for k, cell in enumerate(tests.cells):
            for c in range(p):
                for e in range(c + 1):
                    at = (k * p * (p + 1) + c * (c + 1)) // 2 + e
                    put(source, (0, at), get(covariance, (cell, t, c, e)))
        _products(tests.of_covariance, t, source, v)
        for k, cell in enumerate(tests.cells):
            for c in range(p):
                put(source, (0, k * p + c), get(mean, (cell, t, c)))
        _products(tests.of_mean, t, source, d)
        first, start = 0, 0
        for h, width in enumerate(tests.width):
            fold_in(_packed_form(v, first, d, start, width), t, sink, total, tests.row[h])
            first, start = first + width * (width + 1) // 2, start + width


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
    test: BlockTest,
    sink: Sink,
    total: Array,
    work: Array,
) -> None:
    """The statistic of any one hypothesis.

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
        value = abs(get(work, (last, last)))
        if sink.fold == KEEP and width == 1 and not complement[t]:
            value -= 2 * if_positive(get(work, (last, p)), value)
        fold_in(value, t, sink, total, row)
