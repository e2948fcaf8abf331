"""The pointwise statistic of replicates of the parametric bootstrap.

``mean`` (cells, points, components, LANES) and ``covariance`` (cells, points, components,
components, LANES) come from `wishart`, and are called z and S below.
"""

from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import inline, integer, kernel
from fdaxr._core.kernels.folding import KEEP, Sink, fold_in
from fdaxr._core.kernels.simd import get, if_positive, put

_SMALLEST_PIVOT = 1e-10  # S has expectation I, so this is a relative tolerance.


class ScalarTests(NamedTuple):
    """All hypotheses of one row on scalar curves. A term is one cell in one hypothesis."""

    row: Array  # (hypotheses,): the place in `total`
    first_term: Array  # (hypotheses + 1,)
    cell: Array  # (terms,)
    coefficient: Array  # (terms, points)


class BlockTest(NamedTuple):
    """Any one hypothesis, with the fields of its `Basis`."""

    row: int
    cells: Array
    vectors: Array
    width: Array
    complement: Array


@kernel
def scalar_statistics(
    mean: Array, covariance: Array, tests: ScalarTests, sink: Sink, total: Array
) -> None:
    """(q' z)^2 / sum(q^2 S), for each row q."""
    cell, coefficient = tests.cell, tests.coefficient
    for h in range(len(tests.row)):
        start, stop = tests.first_term[h], tests.first_term[h + 1]
        for t in range(coefficient.shape[1]):
            q = coefficient[start, t]
            d = q * get(mean, (cell[start], t))
            v = q * q * get(covariance, (cell[start], t)) + 1e-30
            for i in range(start + 1, stop):
                q = coefficient[i, t]
                d += q * get(mean, (cell[i], t))
                v += q * q * get(covariance, (cell[i], t))
            fold_in(d * (abs(d) if sink.fold == KEEP else d) / v, t, sink, total, tests.row[h])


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
