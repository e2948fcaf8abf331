"""What the samplers share that weigh the units' own residuals by random signs or counts.

A tile's material is a list of `Units`, one for each pattern of gaps.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, aligned, quotient, spans
from fdaxr._core.fit.hypotheses import Observed
from fdaxr._core.fit.linear_model import Units
from fdaxr._core.fit.projection import Projection
from fdaxr._core.kernels.folding import Sink
from fdaxr._core.kernels.normals import Purpose, stream_key
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.kernels.strips import STRIP, in_strips, padded_length
from fdaxr._core.kernels.studentised import Program, studentise
from fdaxr._core.samplers.definition import Piece, Plan, Tile

_SLAB = 2**17  # columns' values that stay in the processor's cache


class Departure(NamedTuple):
    """A hypothesis on the data, at some points."""

    deviation: Array  # (points, rank): H eta - c
    live: Array  # (points,): False where it adds 0, to the data and to replicates alike


class Sum(NamedTuple):
    """The sum over consecutive units of multiplier times column."""

    first_unit: int
    column: Array  # (units, points)


class Product(NamedTuple):
    """Two sums, by their numbers, whose product is taken off an entry of V."""

    left: int
    right: int
    coefficient: float


class Formula(NamedTuple):
    """A `Program`, before it is laid out for the kernel."""

    rank: int
    parts: int
    sums: list[Sum]
    constant: Array  # (points, entries)
    linear: list[int]
    products: list[list[Product]]  # for each entry


# From residuals (units, rows, points), the deviation (rank, points) and the live points.
FormulaMaker = Callable[[Array, Array, Array], Formula]


def view(observed: Observed, at: slice) -> Departure:
    """What these samplers need of a hypothesis."""
    return Departure(observed.deviation[at], (observed.varies | observed.contradicted)[at])


def operations(plan: Plan) -> float:
    """Roughly, for one replicate at one point."""
    members = zip(plan.hypotheses, plan.draws.members, strict=True)
    return float(sum((4 * len(units) + 16) * len(h.matrix) ** 2 for h, units in members))


def scramble(words: Array) -> Array:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014): each bit depends on all bits."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ (words >> np.uint64(31)))


def random_words(keys: Array, seed: int, purpose: Purpose, counters: range) -> Array:
    """Words (counters, keys) that depend on the seed, the key and the counter alone."""
    start = scramble(keys ^ np.uint64(stream_key(seed, purpose)))
    steps = np.arange(counters.start, counters.stop, dtype=np.uint64) * np.uint64(
        0x9E3779B97F4A7C15
    )
    return scramble(start + scramble(steps)[:, None])


def whitener(influence: Array, live: Array) -> Array:
    """W (points, rank, rank) with W (sum s s') W' = I, so that float32 suffices from here on."""
    if influence.shape[1] == 1:
        return quotient(live.astype(float), np.sqrt(np.einsum("gat,gat->t", influence, influence)))[
            :, None, None
        ]
    by_point = influence.transpose(2, 1, 0)
    covariance = by_point @ by_point.mT
    inverse = quotient(live[:, None].astype(float), np.sqrt(np.diagonal(covariance, 0, 1, 2)))
    values, vectors = np.linalg.eigh(covariance * inverse[:, :, None] * inverse[:, None, :])
    lengths = np.sqrt(values * (values > 1e-12))
    return np.asarray((vectors * quotient(1.0, lengths)[:, None, :]).mT * inverse[:, None, :])


def whiten(matrices: Array, influence: Array) -> Array:
    """Each point's matrix times the influences (units, rank, points)."""
    if influence.shape[1] == 1:
        return np.asarray(influence * matrices[:, 0, 0])
    return np.asarray((matrices @ influence.transpose(2, 1, 0)).transpose(2, 1, 0))


def entries(rank: int) -> list[tuple[int, int]]:
    """Those of V's lower triangle."""
    return [(a, b) for a in range(rank) for b in range(a + 1)]


def by_strata(influence: Array, strata: list[slice], *, squares_vary: bool) -> Formula:
    """D = sum m and V = sum (sum v s s' - m m' / n) n / (n - 1), over strata of n units.

    Here m = sum w s. The weight v is w for counts, whose `squares_vary`, and 1 for signs.
    """
    rank, sizes = influence.shape[1], np.array([at.stop - at.start for at in strata])
    sums = [Sum(at.start, influence[at, a]) for at in strata for a in range(rank)]
    inflated = influence * np.repeat(quotient(sizes, sizes - 1), sizes)[:, None, None]
    constant, linear, products = np.zeros((influence.shape[2], len(entries(rank)))), [], []
    for entry, (a, b) in enumerate(entries(rank)):
        linear.append(len(sums) if squares_vary else -1)
        if squares_vary:
            sums.append(Sum(0, inflated[:, a] * influence[:, b]))
        else:
            constant[:, entry] = np.einsum("gt,gt->t", inflated[:, a], influence[:, b])
        shares = enumerate(quotient(1.0, sizes - 1))
        products.append([Product(i * rank + a, i * rank + b, share) for i, share in shares])
    return Formula(rank, len(strata), sums, constant, linear, products)


def _program(formula: Formula) -> Program:
    columns = np.concatenate([part.column for part in formula.sums], dtype=np.float32)
    left, right, coefficient = zip(*(p for entry in formula.products for p in entry), strict=True)
    return Program(
        rank=formula.rank,
        parts=formula.parts,
        columns=in_strips(columns, padded_length(columns.shape[1])),
        first_term=np.cumsum([0, *(len(part.column) for part in formula.sums)]),
        first_unit=np.array([part.first_unit for part in formula.sums]),
        constant=np.ascontiguousarray(formula.constant, np.float32),
        linear=np.array(formula.linear),
        first_product=np.cumsum([0, *map(len, formula.products)]),
        left=np.array(left),
        right=np.array(right),
        coefficient=np.array(coefficient, np.float32),
    )


def pieces(
    plan: Plan,
    tiles: Sequence[Tile],
    multipliers: Callable[[Array, Projection], Array],
    formula_for: Callable[[Projection, Units], FormulaMaker],
) -> Iterator[Piece]:
    """A piece for each hypothesis on each slab of points.

    `multipliers` gives (blocks, units, LANES) for some places in the roster.
    """
    for tile in tiles:
        for units, (row, hypothesis) in itertools.product(
            tile.material, enumerate(plan.hypotheses)
        ):
            deviation, live = (part[units.points] for part in tile.observed[row])
            if not live.any():
                continue
            projection = Projection.of(hypothesis, units)
            weights = multipliers(units.drawn[projection.used], projection)
            formula, rank = formula_for(projection, units), len(hypothesis.matrix)
            terms = (
                len(projection.used) * rank**2 * (1 if units.alike else projection.design.shape[2])
            )
            for at in spans(len(live), padded_length(max(_SLAB // terms, 2 * STRIP))):
                part = units.cut(at)
                program = _program(formula(*projection.scaled(part, deviation[at]), live[at]))
                yield _piece(program, weights, tile.sink.cut(part.points), row)


def _piece(program: Program, multipliers: Array, sink: Sink, row: int) -> Piece:
    y = aligned((STRIP, len(program.first_unit), LANES))
    work = aligned((program.rank + 2, program.rank + 1, LANES))
    return lambda first, totals: studentise(
        program, multipliers[first:], sink, totals, row, y, work
    )


def in_lanes(multipliers: Array, places: Array) -> Array:
    """Multipliers (blocks, all units, LANES) of some units, as the kernel takes them."""
    out = aligned((len(multipliers), len(places), LANES))
    out[:] = multipliers[:, places] if len(places) < multipliers.shape[1] else multipliers
    return out
