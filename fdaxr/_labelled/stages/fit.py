"""Stage 2: from curves or moments to estimates, and to each hypothesis's pointwise statistic."""

from dataclasses import dataclass

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import Estimates, Observed, observe
from fdaxr._graph.progress import Progress
from fdaxr._graph.tiles import Tiles
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.questions.family import checked_null_values
from fdaxr._labelled.results.datasets import Cells, StoredMoments
from fdaxr._labelled.stages.ask import Question
from fdaxr._labelled.stages.cell_means import fit_cell_means, read_cell_means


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

    @property
    def pointwise(self) -> Array:
        """TF as (hypotheses, points); NaN where there are no data."""
        return np.where(self.cells.present, [h.pointwise for h in self.observed], np.nan)


def fit(question: Question, progress: Progress) -> Fit:
    """Read the data, and evaluate the hypotheses."""
    source, notes = question.source, question.notes
    if isinstance(source, StoredMoments):
        found = read_cell_means(source, progress, notes)
    else:
        found = fit_cell_means(source, question.options.nan_policy, progress, notes)
    return evaluate(question, found.cells, found.factors)


def evaluate(question: Question, cells: Cells, tiles: Tiles) -> Fit:
    """The hypotheses on cells that have been summarised."""
    family, estimates = question.family, cells.estimates()
    check_cell_sizes(cells.layout.factors, cells.counts, family.cells)
    weights = question.weighting.at(cells.present)
    null_value = checked_null_values(question.null_value, "null_value", family, weights)
    observed = [observe(hypothesis, estimates, null_value) for hypothesis in family.hypotheses]
    return Fit(question, cells, estimates, weights, null_value, observed, tiles)
