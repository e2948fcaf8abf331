"""The hypotheses on the data, before anything is drawn."""

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import Observed, observe
from fdaxr._errors import plural, warn
from fdaxr._labelled.inputs.layout import point_names
from fdaxr._labelled.stages.label import Problem


def observe_family(problem: Problem) -> tuple[list[Observed], Array]:
    """Each hypothesis on the data, and the pointwise statistic (hypotheses, channels, points)."""
    cells = problem.cells
    observed = [
        observe(hypothesis, cells.counts, cells.marginals, problem.null_value, cells.noise)
        for hypothesis in problem.family.hypotheses
    ]
    pointwise = np.stack([np.where(cells.present, own.pointwise, np.nan) for own in observed])
    return observed, pointwise.reshape(len(observed), *problem.weights.shape)


def warn_of_constants(problem: Problem, observed: list[Observed], notes: list[str]) -> None:
    """Point out what the statistic cannot see for lack of variance."""
    cells, counted = problem.cells, problem.weights.ravel() > 0
    hidden = [
        (name, points)
        for name, own in zip(problem.family.names, observed, strict=True)
        if (points := np.flatnonzero(own.contradicted & counted)).size
    ]
    if hidden:
        name, points = hidden[0]
        others = f" The same holds for {len(hidden) - 1} more." if len(hidden) > 1 else ""
        warn(
            f"At {plural(len(points), 'point')} the curves contradict {name!r} in a direction "
            f"in which they do not vary ({point_names(cells.layout, points)}). The statistic "
            f"cannot see a difference without variance, so look at it yourself.{others}",
            notes,
        )
    for name, own in zip(problem.family.names, observed, strict=True):
        if not hidden and not (own.basis.complement | (own.basis.width > 0))[counted].any():
            warn(
                f"{name!r} has no variance beyond rounding at any point, so its p-value means "
                "nothing. Look for constant or copied curves, or a large offset in float32.",
                notes,
            )
            break
