"""Load whole curves, for the tests that resample them."""

import numpy as np

from fdaxr._core.arrays import Array, norm
from fdaxr._core.fit.cell_means import Marginals, centre, resolution
from fdaxr._errors import Notes
from fdaxr._graph.gaps import fill_gaps
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.scan import split_cells
from fdaxr._graph.tasks import computed
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.missing import drop_incomplete, survey
from fdaxr._labelled.results.datasets import Cells


def load_cells(
    curves: Arranged, purpose: str, nan_policy: str, notes: Notes
) -> tuple[Cells, dict[int, Array]]:
    """The summary of scalar curves, and each cell's curves (curves, points)."""
    ensure_fits(
        8.0 * curves.values.size * (3 + 2 * thread_count()),
        f"{purpose} resamples whole curves, and for {len(curves.values):,} of them",
        "Use fewer curves, or fdaxr.mgph, which works out of core.",
    )
    values, gaps = fill_gaps(computed(curves.values), slice(0, len(curves.values)), slice(None))
    present, incomplete = survey(curves, gaps, notes)
    if incomplete.size:
        curves = drop_incomplete(curves, incomplete, nan_policy, notes)
    rows, noise = split_cells(values, curves.members.in_memory()), resolution(curves.values.dtype)
    marginals = Marginals.empty(len(curves.counts), *values.shape[1:])
    for cell, of_cell in rows.items():
        mean, unit, residuals = centre(of_cell)
        deviation = norm(residuals, 0) * unit / np.sqrt(max(len(of_cell) - 1, 1))
        marginals.mean[cell] = mean
        marginals.root[cell, :, :, 0] = deviation * (deviation > noise * np.abs(mean))
    cells = Cells(curves.layout, curves.counts, marginals, present, noise, curves.quantity)
    return cells, {cell: of_cell[:, :, 0] for cell, of_cell in rows.items()}


def in_fixed_order(curves: Array) -> Array:
    """Curves sorted by their values, so that the order they came in cannot change a resample."""
    return np.asarray(curves[np.lexsort(curves.T[:: max(curves.shape[1] // 256, 1)])])
