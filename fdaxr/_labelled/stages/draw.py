"""Stages 3 and 4: draw replicates, and reduce the points to one number for each hypothesis.

The two run together in the kernels. Here the same reduction is applied to the data.
"""

import os
from dataclasses import dataclass, replace

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.bootstrap import sink_of
from fdaxr._core.multiplicity import check_finite
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.samplers.definition import DrawnUnits, Plan, Tile
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import InputError, warn
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import Order, Replicates, bootstrap_replicates, open_cache
from fdaxr._labelled.stages.fit import Fit
from fdaxr._labelled.stages.model_checks import degrees_of_freedom, members_of


@dataclass(frozen=True)
class Draws:
    """The statistics and their null distribution. A column is a hypothesis in a channel."""

    statistic: Array  # (columns,)
    null: Replicates  # not yet drawn
    order: Order
    plan: Plan | None = None
    signed: Array | None = None  # (columns, points in a channel): TF, NaN where it does not count


def draw(fit: Fit, progress: Progress) -> Draws:
    """Reduce the observed TF, and lay out the tasks that do the same for replicates."""
    question, options = fit.question, fit.question.options
    plan = Plan(
        sampler=question.sampler,
        statistic=options.statistic,
        hypotheses=tuple(question.family.hypotheses),
        counts=fit.cells.counts,
        weights=fit.weights,
        neighbours=question.neighbours,
        thresholds=_thresholds(fit),
        draws=_drawn_units(fit),
    )
    signed = np.where(fit.weights.ravel() > 0, [h.signed for h in fit.observed], 0)
    signed = signed.reshape(plan.columns, -1)
    check_finite(signed, "The pointwise statistic")
    of_data = STATISTICS[plan.statistic].of_data
    statistic = np.array([of_data(tf, plan.domain(column)) for column, tf in enumerate(signed)])

    view = SAMPLERS[plan.sampler].view
    outlines = [
        Tile(sink_of(plan, at), [view(found, at) for found in fit.observed], None)
        for at in fit.tiles.spans
    ]
    order = Order(question.seed, question.replicates, options.batch, lazy=not options.compute)
    if options.cache is not None:
        tied_to = statistic if SAMPLERS[plan.sampler].resamples else fit.cells.marginals
        order = _resume(order, fit, (plan, outlines, tied_to), progress)
    null = bootstrap_replicates(plan, statistic, outlines, fit.tiles, order)
    counts = (fit.testable & (fit.weights.ravel() > 0)).reshape(signed.shape)
    return Draws(statistic, null, order, plan, np.where(counts, signed, np.nan))


def _thresholds(fit: Fit) -> Array:
    """By default r times the 95% point of F(r, nu)."""
    family, options = fit.question.family, fit.question.options
    if options.threshold is not None or not STATISTICS[options.statistic].has_threshold:
        return np.full(len(family.names), float(options.threshold or 0))
    from scipy.special import fdtri

    rank = np.array([len(hypothesis.matrix) for hypothesis in family.hypotheses])
    dof = np.array(
        [(fit.cells.counts[hypothesis.cells] - 1).sum() for hypothesis in family.hypotheses]
    )
    if fit.linear is not None:
        dof = degrees_of_freedom(fit.linear.model.terms, family)
    return np.asarray(rank * fdtri(rank, np.maximum(dof, 1), 0.95))


def _drawn_units(fit: Fit) -> DrawnUnits:
    if fit.linear is None:
        return DrawnUnits()
    terms, roster = fit.linear.model.terms, fit.linear.roster
    members = (roster.of_unit[members_of(terms, h.cells)] for h in fit.question.family.hypotheses)
    return DrawnUnits(
        roster.key, roster.stratum, tuple(np.flatnonzero(np.bincount(m)) for m in members)
    )


def _resume(order: Order, fit: Fit, content: object, progress: Progress) -> Order:
    """The order with its cache, and with the cache's seed if the caller gave none."""
    options = fit.question.options
    url = os.fspath(options.cache or ".")
    try:
        cache = open_cache(url, content, fit.tiles, progress)
        recorded = cache.record_seed(order.seed)
    except OSError as error:
        raise InputError(f"Cannot use {url!r} as a cache ({error}). Name a folder.") from error
    seed = recorded if options.rng is None else order.seed
    if seed != order.seed:
        warn(f"Resuming with the seed {seed} that the cache recorded. Pass `rng` to use another.")
    return replace(order, seed=seed, cache=cache)
