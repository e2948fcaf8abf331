"""The established tests of functional ANOVA, with the interface of `mgph`."""

from functools import partial
from typing import Literal, cast

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.other_tests import competitors
from fdaxr._core.other_tests.competitors import (
    GROUPWISE,
    METHODS,
    Sample,
    make_sample,
    pair_with,
)
from fdaxr._errors import InputError
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import Order, default_batch, simple_replicates
from fdaxr._graph.resources import single_threaded_blas
from fdaxr._graph.tiles import Tiles
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.inputs.matching import Values
from fdaxr._labelled.procedures.in_memory import in_fixed_order, load_cells
from fdaxr._labelled.questions.options import NanPolicy, Options, Rng, check_choice
from fdaxr._labelled.results.datasets import is_kind
from fdaxr._labelled.stages.ask import Question, ask
from fdaxr._labelled.stages.constants import check_values
from fdaxr._labelled.stages.decide import Answer, decide, named
from fdaxr._labelled.stages.draw import Draws
from fdaxr._labelled.stages.fit import Fit, evaluate
from fdaxr._labelled.stages.label import build_result


def fanova(
    data: xr.DataArray,
    hypotheses: str | xr.DataArray = "tukey",
    *,
    method: Literal["fmax", "gpf", "l2b", "fb", "cafb"],
    by: Names = "group",
    null_value: Values = 0,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    dim: Names = None,
    weights: Values | None = None,
    nan_policy: NanPolicy = "raise",
    batch: int | None = None,
    compute: bool = True,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run one of five established tests on each hypothesis, with Bonferroni's adjustment.

    Each hypothesis uses only the cells that it involves. The curves must be scalar and fit in
    memory.

    Parameters
    ----------
    data : xarray.DataArray
        Curves.
    hypotheses : str or xarray.DataArray
        As in `mgph`.
    method : {"fmax", "gpf", "l2b", "fb", "cafb"}
        "fmax" and "gpf" are the supremum and the integral of the pointwise F, with a pooled
        bootstrap. **They fail under unequal covariances.** "l2b" and "fb" are the integrated sum
        of squares and its F-type ratio, with a groupwise bootstrap. "cafb" applies the
        Brunner-Dette-Munk test to 30 random projections.
    by, null_value, alpha, n_resamples, rng, dim, weights, nan_policy, batch, compute, progress
        As in `mgph`. "cafb" draws no replicates.

    Returns
    -------
    xarray.Dataset
        As from `mgph`. "cafb" has no ``null_distribution`` and no ``pointwise``; its statistic
        and critical value belong to the projection that decides.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.fanova(fdaxr.simulate.demo(), "tukey", method="fb", rng=1).reject.values
    array([False,  True,  True])
    """
    check_choice("method", method, METHODS)
    statistic = "supremum" if method == "fmax" else "integral"
    options = Options.among(locals(), adjust="bonferroni")
    if is_kind(data, "moments"):
        raise InputError("fanova resamples the curves themselves. Pass them, not their moments.")
    question = ask(data, hypotheses, Roles.of(by, dim), options)
    with Progress(progress) as bar, single_threaded_blas():
        fitted, sample = fit_sample(question)
        check_values(fitted)
        answer, pointwise = judge_sample(sample, question, bar)
    if pointwise is not None:
        pointwise[:, ~fitted.cells.present] = np.nan
    attrs: dict[str, object] = {
        "statistic": "projection" if method == "cafb" else statistic,
        "n_resamples": question.replicates,
        "seed": str(question.seed),
    }
    return build_result(fitted, answer, pointwise, attrs, {}).drop_vars("region_critical_value")


def fit_sample(question: Question) -> tuple[Fit, Sample]:
    """The fit stage, which keeps the curves themselves."""
    options, family, curves = question.options, question.family, cast(Arranged, question.source)
    if curves.layout.components:
        raise InputError("The methods of fanova take scalar, independent curves. Use mgph.")
    cells, rows = load_cells(curves, "fanova", options.nan_policy, question.notes)
    fitted = evaluate(question, cells, Tiles([], [], 0))
    spread = cells.marginals.root[family.cells].max()
    if options.method in GROUPWISE and spread > 0 and not 1e-100 < spread < 1e100:
        raise InputError(
            f"{options.method} squares the curves, which are too large or small. Rescale them."
        )
    used = {int(cell): in_fixed_order(rows[cell]) for cell in family.cells}
    weights = fitted.weights[0]
    return fitted, make_sample(used, family.hypotheses, fitted.null_value, weights, cells.noise)


def _resample(method: str, seed: int, sample: Sample, replicates: range) -> Array:
    pair = pair_with(method)
    return competitors.resample(sample, pair, seed, replicates)[..., pair.index(method)]


def judge_sample(
    sample: Sample, question: Question, progress: Progress
) -> tuple[Answer, Array | None]:
    """The stages from draw to decide, and the pointwise statistic if there is one."""
    options, seed, columns = question.options, question.seed, len(sample.hypotheses)
    if options.method == "cafb":
        statistic, decisions = competitors.cafb(sample, seed, options.alpha)
        return Answer(statistic, None, named(decisions)), None
    pair = pair_with(options.method)
    which = pair.index(options.method)
    statistic, pointwise = (part[:, which] for part in competitors.observe_pair(sample, pair))
    operations = 40 * sum(cell.size for i in range(columns) for cell in sample.cells(i))
    batch = options.batch or default_batch(question.replicates, operations, columns, sample.block)
    order = Order(seed, question.replicates, lazy=not options.compute)
    null = simple_replicates(
        partial(_resample, options.method, seed), sample, order, batch, columns
    )
    return decide(Draws(statistic, null, order), options, progress), pointwise
