"""The second kind of fit: the linear model, which keeps the residuals of its units."""

from dataclasses import dataclass, replace

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit import working
from fdaxr._core.fit.cell_means import resolution
from fdaxr._core.fit.hypotheses import Estimates
from fdaxr._core.fit.least_squares import Working
from fdaxr._core.fit.linear_model import Model, PointFit, summarise
from fdaxr._core.fit.terms import Gathering, Roster, Rows, make_roster, make_rows
from fdaxr._errors import InputError
from fdaxr._graph.model_scan import estimate_working, fit_tiles, gather, spread_pass
from fdaxr._graph.progress import Progress
from fdaxr._graph.tiles import Tiles
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.inputs.missing import drop_incomplete, survey
from fdaxr._labelled.inputs.variables import ModelTerms, make_terms
from fdaxr._labelled.results.datasets import Cells
from fdaxr._labelled.stages.ask import Question
from fdaxr._labelled.stages.model_checks import (
    check_influence,
    check_regressors,
    check_support,
    warn_of_design,
)


@dataclass(frozen=True)
class LinearFit:
    """The fit at every point."""

    cells: Cells
    estimates: Estimates
    tiles: Tiles  # of `Units`
    model: ModelTerms
    roster: Roster
    points: PointFit
    covariate_slopes: Array  # (columns, points, components), for each unit of a covariate


def _checked_terms(question: Question, curves: Arranged) -> ModelTerms:
    family, layout, quiet = question.family, question.layout, question.notes.quiet
    check_cell_sizes(layout.factors, curves.counts, family.cells)
    model = make_terms(question.variables, curves.members.in_memory(), layout)
    if not model.terms.is_plain and not quiet:  # A simulated sample may be degenerate by chance.
        check_regressors(model, family, layout)
        check_support(model.terms, family, layout)
    return model


def fit_linear_model(question: Question, curves: Arranged, progress: Progress) -> LinearFit:
    """Read the curves into the rows of their units, and fit those."""
    options, notes, family = question.options, question.notes, question.family
    model, present = _checked_terms(question, curves), None
    while True:  # twice at most: again if curves are dropped, or are to be kept with their gaps
        terms, roster = model.terms, make_roster(model.terms)
        buckets = bool(roster.pooled.any()) and not terms.has_subjects
        rows: Rows | None
        rows, gathering = make_rows(terms, roster, buckets=buckets)
        gathered = gather(curves.values, rows.cell.size, gathering, False, progress)
        if present is not None:
            break
        present, incomplete = survey(curves, gathered.gaps, notes)
        incomplete = incomplete[terms.cell[incomplete] >= 0]
        if not incomplete.size:
            break
        infinite = any(gap.infinite for gap in gathered.gaps)
        del gathered
        if options.nan_policy == "available":
            if infinite:
                raise InputError("The curves hold infinity. Correct it, or turn it into NaN.")
            as_they_are = np.where(terms.cell >= 0, np.arange(len(terms.cell)), -1)[:, None]
            copying, rows = Gathering(as_they_are, np.ones(as_they_are.shape)), None
            gathered = gather(curves.values, len(terms.cell), copying, True, progress)
            break
        curves = drop_incomplete(curves, incomplete, options.nan_policy, notes)
        model = _checked_terms(question, curves)

    shared = Model(terms, roster, rows, family.matrix, Working())
    if terms.has_subjects and (rows is None or working.matters(rows, terms, roster)):
        counted = question.weighting.at(present).ravel() > 0
        shared = replace(
            shared, working=estimate_working(gathered.stretches, shared, counted, progress)
        )
    if rows is not None:
        shared = replace(shared, fixed=shared.geometry(rows))
    if not terms.is_plain and not notes.quiet:
        warn_of_design(model, family, question.layout, notes)
        whole = rows or make_rows(terms, roster, buckets=buckets)[0]
        check_influence(
            shared.geometry(whole)[1], family, "subject" if terms.has_subjects else "curve", notes
        )
    points, tiles = fit_tiles(gathered.stretches, shared, progress)
    del gathered
    if rows is not None and rows.of_buckets:
        points = spread_pass(curves.values, terms, shared.geometry(rows)[0].root, points, progress)
    return _in_own_units(curves, model, roster, points, tiles, present)


def _in_own_units(
    curves: Arranged,
    model: ModelTerms,
    roster: Roster,
    points: PointFit,
    tiles: Tiles,
    present: Array,
) -> LinearFit:
    noise = resolution(curves.values.dtype)
    marginals, estimates, slopes = summarise(points, model.terms, noise)
    for values in (marginals.mean, marginals.root, estimates.mean, estimates.root):
        values[:, ~present] = 0
    slopes = slopes / np.array([column.scale for column in model.columns]).reshape(-1, 1, 1)
    cells = Cells(
        curves.layout, curves.counts, marginals, present, noise, curves.quantity, points.units.T
    )
    return LinearFit(cells, estimates, tiles, model, roster, points, slopes)
