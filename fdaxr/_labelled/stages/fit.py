"""Stage 2: from curves or moments to estimates, and to each hypothesis's pointwise statistic."""

from dataclasses import dataclass

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import Estimates, Observed, observe
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import plural, warn
from fdaxr._graph.progress import Progress
from fdaxr._graph.tiles import Tiles
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.inputs.layout import point_names
from fdaxr._labelled.questions.family import checked_null_values
from fdaxr._labelled.results.datasets import Cells, StoredMoments
from fdaxr._labelled.stages.ask import Question
from fdaxr._labelled.stages.cell_means import fit_cell_means, read_cell_means
from fdaxr._labelled.stages.linear_fit import LinearFit, fit_linear_model


@dataclass(frozen=True)
class Fit:
    """The question, answered for the data themselves."""

    question: Question
    cells: Cells
    estimates: Estimates
    weights: Array  # (channels, points in a channel)
    null_value: Array  # (rows, points)
    observed: list[Observed]  # for each hypothesis
    tiles: Tiles  # what the sampler draws from
    testable: Array  # (hypotheses, points): False where there are too few data
    linear: LinearFit | None = None

    @property
    def pointwise(self) -> Array:
        """TF as (hypotheses, points); NaN where it cannot be tested."""
        return np.where(self.testable, [h.pointwise for h in self.observed], np.nan)


def fit(question: Question, progress: Progress) -> Fit:
    """Read the data, and evaluate the hypotheses."""
    source, notes = question.source, question.notes
    if isinstance(source, Arranged) and SAMPLERS[question.sampler].resamples:
        linear = fit_linear_model(question, source, progress)
        return evaluate(question, linear.cells, linear.tiles, linear)
    if isinstance(source, StoredMoments):
        found = read_cell_means(source, progress, notes)
    else:
        found = fit_cell_means(source, question.options.nan_policy, progress, notes)
    return evaluate(question, found.cells, found.factors)


def evaluate(
    question: Question, cells: Cells, tiles: Tiles, linear: LinearFit | None = None
) -> Fit:
    """The hypotheses on cells that have been summarised."""
    family, estimates = question.family, linear.estimates if linear else cells.estimates()
    check_cell_sizes(cells.layout.factors, cells.counts, family.cells)
    weights = question.weighting.at(cells.present)
    if STATISTICS[question.options.statistic].clusters and question.weighting.kind != "given":
        weights = weights * (weights > 0).sum(1, keepdims=True)  # A mass then counts points.
    null_value = checked_null_values(question.null_value, "null_value", family, weights)
    observed = [observe(hypothesis, estimates, null_value) for hypothesis in family.hypotheses]
    testable = np.broadcast_to(cells.present, (len(observed), len(cells.present)))
    if linear is not None:
        testable = testable & [linear.points.testable[:, h.rows].all(1) for h in family.hypotheses]
        observed = [found.only(at) for found, at in zip(observed, testable, strict=True)]
        _warn_of_untestable(question, cells.present & ~testable & (weights.ravel() > 0))
    return Fit(question, cells, estimates, weights, null_value, observed, tiles, testable, linear)


def _warn_of_untestable(question: Question, lost: Array) -> None:
    if (hypotheses := np.flatnonzero(lost.any(1))).size:
        points = np.flatnonzero(lost[hypotheses[0]])
        others = f" The same holds for {len(hypotheses) - 1} more." * (len(hypotheses) > 1)
        warn(
            f"At {plural(len(points), 'point')} ({point_names(question.layout, points)}) too few "
            f"curves have values to test {question.family.names[hypotheses[0]]!r}. Those points "
            f"are NaN for it, and add nothing.{others}",
            question.notes,
        )
