"""The paper's fit: each cell's mean and covariance, in one pass over the curves."""

from typing import NamedTuple

from fdaxr._core.arrays import Array
from fdaxr._core.fit.cell_means import resolution
from fdaxr._errors import Notes
from fdaxr._graph.progress import Progress
from fdaxr._graph.scan import scan, tile_size
from fdaxr._graph.tiles import Tiles, unstack
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.missing import drop_incomplete, survey, warn_of_absent_points
from fdaxr._labelled.results.datasets import Cells, StoredMoments


class CellMeans(NamedTuple):
    """The cells, and the factors that the parametric bootstrap draws from."""

    cells: Cells
    factors: Tiles
    modes: Array  # (cells,)


def fit_cell_means(
    curves: Arranged, nan_policy: str, progress: Progress, notes: Notes
) -> CellMeans:
    """Read the curves: once, or twice if some turn out to be incomplete and are omitted."""
    found = scan(curves.values, curves.members, progress)
    present, incomplete = survey(curves, found.gaps, notes)
    if incomplete.size:
        del found
        curves = drop_incomplete(curves, incomplete, nan_policy, notes)
        found = scan(curves.values, curves.members, progress)
    found.marginals.mean[:, ~present], found.marginals.root[:, ~present] = 0, 0
    noise = resolution(curves.values.dtype)
    cells = Cells(curves.layout, curves.counts, found.marginals, present, noise, curves.quantity)
    return CellMeans(cells, found.factors, found.modes)


def read_cell_means(stored: StoredMoments, progress: Progress, notes: Notes) -> CellMeans:
    """The same from moments."""
    cells = stored.cells
    if len(cells.layout.domain) == 1:
        warn_of_absent_points(cells.layout, cells.present, notes)
    size = tile_size(cells.counts, *cells.marginals.mean.shape[1:])
    factors = unstack(stored.factor, cells.marginals.varies, size, progress)
    return CellMeans(cells, factors, stored.factor.modes)
