"""The paper's bootstrap: Gaussian curves with each cell's estimated covariance.

TF needs only their mean and variance, so these are drawn directly, from a factor of each cell's
correlation matrix. A tile's material is a list of those factors, (modes, values) for each cell.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fdaxr._core.arrays import Array, aligned, spans
from fdaxr._core.fit.hypotheses import Basis, Observed
from fdaxr._core.kernels import wishart
from fdaxr._core.kernels.normals import Purpose, stream_key
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.kernels.strips import in_strips, padded_length
from fdaxr._core.samplers.definition import Batch, Piece, Plan, Sampler, Tile
from fdaxr._core.samplers.forms import statistic_kernels

LARGE_CELL = 100
_SLAB = 600  # values that keep a block's arrays in the processor's cache


def pairs_needed(size: int, components: int, sampler: str) -> int:
    """How many pairs of curves the large-cell approximation draws; 0 if it does not apply."""
    large = sampler == "auto" and size >= LARGE_CELL and components == 1
    return math.ceil(800 / (size - 1)) if large else 0


def normals_needed(modes: int, pairs: int) -> int:
    """Normals in one replicate of a cell. Each costs a multiply-add at every point."""
    return modes * (2 * pairs + 1) if pairs else modes * (modes + 3) // 2


def _pairs(plan: Plan, cell: int) -> int:
    return pairs_needed(int(plan.counts[cell]), plan.components, plan.sampler)


def _operations(plan: Plan) -> float:
    modes = np.minimum(plan.counts - 1, plan.weights.size * plan.components)
    draws = sum(normals_needed(int(modes[cell]), _pairs(plan, cell)) for cell in plan.cells)
    solves = sum(h.matrix[0].size * (len(h.matrix) + 1) ** 2 for h in plan.hypotheses)
    return float(2 * plan.components * draws + 8 * solves)


def _view(observed: Observed, at: slice) -> Basis:
    return Basis(*(part[at] for part in observed.basis))


def _pieces(plan: Plan, tiles: Sequence[Tile], batch: Batch) -> Iterator[Piece]:
    keys = {cell: stream_key(batch.seed, Purpose.BOOTSTRAP, cell) for cell in plan.cells}
    for tile in tiles:
        # Each slab draws the normals again, which is why they are no narrower.
        points = len(tile.sink.weight)
        slabs = math.ceil(points * plan.components / _SLAB)
        for at in spans(points, padded_length(math.ceil(points / slabs))):
            yield _slab(plan, tile, at, keys, batch.blocks)


def _slab(plan: Plan, tile: Tile, at: slice, keys: dict[int, int], blocks: range) -> Piece:
    drawn, p, points = plan.cells, plan.components, padded_length(at.stop - at.start)
    factors = {cell: tile.material[cell][:, at.start * p : at.stop * p] for cell in drawn}
    draws = []
    for large, draw in ((False, wishart.draw_exact), (True, wishart.draw_large)):
        if cells := [cell for cell in drawn if bool(_pairs(plan, cell)) == large]:
            table = wishart.CellTable(
                position=np.searchsorted(drawn, cells),
                modes=np.array([len(factors[cell]) for cell in cells]),
                dof=plan.counts[cells].astype(np.int64) - 1,
                pairs=np.array([_pairs(plan, cell) for cell in cells]),
                key=np.array([keys[cell] for cell in cells]),
                strips=np.concatenate([in_strips(factors[i], points * p).ravel() for i in cells]),
            )
            draws.append((draw, table))
    tests = list(statistic_kernels(plan, tile, at))

    def run(first: int, totals: Array) -> None:
        mean = aligned((len(drawn), points, p, LANES))
        covariance = aligned((len(drawn), points, p, p, LANES))
        scratch = wishart.workspace(max(map(len, factors.values())), p)
        for replicate, total in zip(blocks[first:], totals, strict=False):
            for draw, table in draws:
                draw(table, replicate, mean, covariance, scratch)
            for test in tests:
                test(mean, covariance, total)

    return run


PARAMETRIC = Sampler(
    "parametric bootstrap",
    _pieces,
    _view,
    _operations,
    cell_name=lambda plan, cell: "large-cell" if _pairs(plan, cell) else "exact",
)
