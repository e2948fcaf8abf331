"""Load whole curves, for the tests that resample them."""

from dataclasses import replace

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.cell_means import Marginals, centre, norm, resolution
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.scan import split_cells
from fdaxr._labelled.inputs.layout import Arranged
from fdaxr._labelled.procedures.moments import Cells, complete_curves, quantity_of


def load_cells(
    curves: Arranged, purpose: str, nan_policy: str, notes: list[str]
) -> tuple[Cells, dict[int, Array]]:
    """The summary of scalar curves, and each cell's curves (curves, points)."""
    ensure_fits(
        8.0 * curves.values.size * (3 + 2 * thread_count()),
        f"{purpose} resamples whole curves, and for {len(curves.codes):,} of them",
        "Use fewer curves, or fdaxr.mgph, which works out of core.",
    )
    curves = replace(curves, values=np.asarray(curves.values))
    everything = slice(None)
    rows, gaps = split_cells(curves.values, curves.codes, everything, everything)
    kept, present = complete_curves(curves, gaps, nan_policy, notes)
    if kept is not curves:
        rows, _ = split_cells(kept.values, kept.codes, everything, everything)
    noise = resolution(curves.values.dtype)
    mean, deviation = np.zeros((2, len(kept.counts), *curves.values.shape[1:]))
    for cell, own in rows.items():
        mean[cell], unit, residuals = centre(own)
        deviation[cell] = norm(residuals, 0) * unit / np.sqrt(max(len(own) - 1, 1))
    deviation *= deviation > noise * np.abs(mean)
    quantity = quantity_of(curves.source.attrs, curves.source.name)
    marginals = Marginals(mean, deviation[..., None])
    cells = Cells(curves.layout, kept.counts, marginals, present, noise, quantity)
    return cells, {cell: own[:, :, 0] for cell, own in rows.items()}


def in_fixed_order(curves: Array) -> Array:
    """Curves sorted by their values, so that the order they came in cannot change a resample."""
    return np.asarray(curves[np.lexsort(curves.T[:: max(curves.shape[1] // 256, 1)])])
