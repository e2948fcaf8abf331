"""Warnings about points at which the curves hardly vary, or are hardly there."""

from collections.abc import Sequence

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import Observed
from fdaxr._errors import Notes, plural, warn
from fdaxr._labelled.inputs.layout import Layout, point_names
from fdaxr._labelled.results.datasets import Cells
from fdaxr._labelled.stages.fit import Fit


def warn_of_constants(
    names: Sequence[str], observed: Sequence[Observed], layout: Layout, weights: Array, notes: Notes
) -> None:
    """Point out what the statistic cannot see for lack of variance."""
    counted = weights.ravel() > 0
    hidden = [
        (name, points)
        for name, found in zip(names, observed, strict=True)
        if (points := np.flatnonzero(found.contradicted & counted)).size
    ]
    if hidden:
        name, points = hidden[0]
        others = f" The same holds for {len(hidden) - 1} more." if len(hidden) > 1 else ""
        warn(
            f"At {plural(len(points), 'point')} the curves contradict {name!r} in a direction "
            f"in which they do not vary ({point_names(layout, points)}). The statistic "
            f"cannot see a difference without variance, so look at it yourself.{others}",
            notes,
        )
        return
    for name, found in zip(names, observed, strict=True):
        if not found.varies[counted].any():
            warn(
                f"{name!r} has no variance beyond rounding at any point, so its p-value means "
                "nothing. Look for constant or copied curves, or a large offset in float32.",
                notes,
            )
            return


def warn_of_residue(cells: Cells, weights: Array, notes: Notes) -> None:
    """Point out values such as sin(pi), which stand for 0 and yet vary.

    They are left in, since the statistic does not depend on the scale at a point. They are told
    from a curve that dies away by the wide gap between their size and that of all other values.
    """
    deviation = np.abs(cells.marginals.root).max((0, 3))
    size = np.maximum(np.abs(cells.marginals.mean).max(0), deviation).reshape(*weights.shape, -1)
    size = size * (weights > 0)[:, :, None]
    small = size < 64 * cells.noise * size.max(1, keepdims=True)
    residue = small & (size > 0) & (deviation.reshape(size.shape) > 0)
    if not residue.any():
        return
    gap = (size * small).max(1) < cells.noise**0.6 * np.where(small, np.inf, size).min(1)
    points = np.flatnonzero((residue & (gap & ((~small).sum(1) > 1))[:, None]).any(2))
    if points.size:
        warn(
            f"At {plural(len(points), 'point')} ({point_names(cells.layout, points)}) all values "
            "are so much smaller than elsewhere that they look like the rounding residue of 0. The "
            "test treats them as data, and may report a difference there. Round them to 0, or "
            "leave those points out.",
            notes,
        )


def check_values(fit: Fit) -> None:
    """Both warnings, for a fit."""
    question = fit.question
    names, notes = question.family.names, question.notes
    warn_of_constants(names, fit.observed, question.layout, fit.weights, notes)
    warn_of_residue(fit.cells, fit.weights, notes)
