"""The pointwise statistic of replicates that weigh each unit by a sign or a count.

Nothing is fitted again. A replicate's estimate d and covariance V are linear and quadratic in a few
sums y_j = sum over units of multiplier times column j.
"""

from typing import NamedTuple

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import inline, integer, kernel
from fdaxr._core.kernels.folding import KEEP, Sink, fold_in
from fdaxr._core.kernels.simd import LANES, PART, Lanes, get, if_positive, put
from fdaxr._core.kernels.strips import STRIP, multiply

_CANCELLED = 1e-5  # of a variance's positive part: what float32 cannot tell from 0


class Program(NamedTuple):
    """d_a = sum of y[i * rank + a] for i < parts, and V = constant + y[linear] - sum(c y y).

    An entry is one (a, b) of V's lower triangle, row by row.
    """

    rank: int
    parts: int
    columns: Array  # (strips, terms, STRIP): a term is one unit in one sum
    first_term: Array  # (sums + 1,)
    first_unit: Array  # (sums,): each sum runs over consecutive units
    constant: Array  # (points, entries)
    linear: Array  # (entries,): a sum, or -1
    first_product: Array  # (entries + 1,)
    left: Array  # (products,): a sum
    right: Array
    coefficient: Array


@inline
def _estimate(program: Program, y: Array, i: int, a: int) -> Lanes:
    d = get(y, (i, a))
    for part in range(1, program.parts):
        d += get(y, (i, part * program.rank + a))
    return d


@inline
def _entry(program: Program, y: Array, i: int, t: int, entry: int) -> tuple[Lanes, Lanes]:
    """An entry of V, and the level below which it has cancelled."""
    start = program.first_product[entry]
    taken = (
        program.coefficient[start]
        * get(y, (i, program.left[start]))
        * get(y, (i, program.right[start]))
    )
    for k in range(start + 1, program.first_product[entry + 1]):
        taken += (
            program.coefficient[k] * get(y, (i, program.left[k])) * get(y, (i, program.right[k]))
        )
    v = program.constant[t, entry] - taken
    if program.linear[entry] >= 0:
        v += get(y, (i, program.linear[entry]))
    return v, _CANCELLED * (v + taken) + 1e-12


@inline
def _solve(program: Program, y: Array, i: int, t: int, work: Array) -> Lanes:
    """The form d' inv(V) d, by elimination. A direction without variance adds 0."""
    rank, entry = program.rank, 0
    for a in range(rank):
        put(work, (rank, a), _estimate(program, y, i, a))
        for b in range(a + 1):
            v, floor = _entry(program, y, i, t, entry)
            put(work, (a, b), v)
            put(work, (rank + 1, a), floor)  # The last one is the diagonal's.
            entry += 1
    put(work, (rank, rank), 0)
    for k in range(rank):
        pivot = get(work, (k, k))
        inverse = if_positive(pivot - get(work, (rank + 1, k)), 1 / pivot)
        for a in range(k + 1, rank + 1):
            ratio = get(work, (a, k)) * inverse
            for b in range(k + 1, a + 1):
                put(work, (a, b), get(work, (a, b)) - ratio * get(work, (b, k)))
    return abs(get(work, (rank, rank)))


@kernel
def studentise(
    program: Program, multipliers: Array, sink: Sink, totals: Array, row: int, y: Array, work: Array
) -> None:
    """The form d' inv(V) d for `multipliers` (blocks, units, LANES), folded into `totals`.

    `y` is (STRIP, sums, LANES) and `work` is (rank + 2, rank + 1, LANES).
    """
    points, first_term = len(program.constant), program.first_term
    for block in range(len(totals)):
        total = totals[block]
        for strip in range(len(program.columns)):
            for j in range(len(program.first_unit)):
                terms, shift = (
                    (first_term[j], first_term[j + 1]),
                    program.first_unit[j] - first_term[j],
                )
                for lane in range(0, LANES, PART):
                    sums = multiply(
                        program.columns, strip, terms, multipliers, (block, shift, lane)
                    )
                    for i in range(STRIP):
                        put(y, (i, j, lane), sums[i])
            for i in range(min(STRIP, points - strip * STRIP)):
                t = strip * STRIP + i
                if program.rank == 1:
                    d = _estimate(program, y, i, integer(0))
                    v, floor = _entry(program, y, i, t, integer(0))
                    value = if_positive(v - floor, d * (abs(d) if sink.fold == KEEP else d) / v)
                else:
                    value = _solve(program, y, i, t, work)
                fold_in(value, t, sink, total, row)
