"""The established tests of functional ANOVA, with the interface of `mgph`."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.multiplicity import decide
from fdaxr._core.other_tests import competitors
from fdaxr._core.other_tests.competitors import GROUPWISE, METHODS, POOLED, Sample
from fdaxr._errors import InputError
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import check_null_size, default_batch, simple_replicates
from fdaxr._graph.resources import single_threaded_blas
from fdaxr._labelled.inputs.factors import Names, check_cell_sizes
from fdaxr._labelled.inputs.grid import given_weights, grid_weights
from fdaxr._labelled.inputs.layout import arrange
from fdaxr._labelled.procedures.in_memory import in_fixed_order, load_cells
from fdaxr._labelled.procedures.moments import inherited_notes, is_kind
from fdaxr._labelled.questions.family import (
    checked_null_values,
    make_family,
    null_values,
    roles_for,
)
from fdaxr._labelled.questions.options import NanPolicy, Options, Rng, check_choice, make_seed
from fdaxr._labelled.stages.fit import observe_family, warn_of_constants
from fdaxr._labelled.stages.label import Outcome, Problem, build_result, check_result_size, conclude


def fanova(
    data: xr.DataArray,
    hypotheses: str | xr.DataArray = "tukey",
    *,
    method: Literal["fmax", "gpf", "l2b", "fb", "cafb"],
    by: Names = "group",
    null_value: Any = 0,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    dim: Names = None,
    weights: Any = None,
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
    options = Options(alpha, n_resamples, nan_policy=nan_policy, batch=batch, compute=compute)
    check_choice("method", method, METHODS)
    if is_kind(data, "moments"):
        raise InputError("fanova resamples the curves themselves. Pass them, not their moments.")
    roles, seed = roles_for(data, hypotheses, by, dim), make_seed(rng)
    curves, notes = arrange(data, roles), inherited_notes(data)
    layout = curves.layout
    family = make_family(hypotheses, roles.by, layout, curves.counts)
    replicates = 0 if method == "cafb" else options.replicates(len(family.names), notes)
    check_null_size(replicates, len(family.names), itemsize=8)
    check_result_size(family, layout)
    null_value = null_values(null_value, "null_value", family, layout)
    weights = given_weights(weights, layout)

    cells, rows = load_cells(curves, "fanova", nan_policy, notes)
    check_cell_sizes(layout.factors, cells.counts, family.cells)
    spread = cells.marginals.root[family.cells].max()
    if method in GROUPWISE and spread > 0 and not 1e-100 < spread < 1e100:
        raise InputError(
            f"{method} squares the curves, which are too large or small. Rescale them."
        )
    weights = grid_weights(weights, layout, cells.present)
    null_value = checked_null_values(null_value, "null_value", family, weights)
    problem = Problem(cells, family, null_value, weights)
    with Progress(progress) as bar, single_threaded_blas():
        if method in POOLED:  # F skips constant points too.
            warn_of_constants(problem, observe_family(problem)[0], notes)
        used = {int(cell): in_fixed_order(rows[cell]) for cell in family.cells}
        sample = competitors.make_sample(
            used, family.hypotheses, null_value, weights[0], cells.noise
        )
        if method == "cafb":
            statistic, decisions = competitors.cafb(sample, seed, alpha)
            outcome = Outcome(statistic, None, None, vars(decisions))
        else:
            outcome = _resample(sample, method, (seed, replicates), options, bar)
    if outcome.pointwise is not None:
        outcome.pointwise[:, ~cells.present] = np.nan
    attrs = {
        "method": method,
        "statistic": {"fmax": "supremum", "cafb": "projection"}.get(method, "integral"),
        "adjust": "bonferroni",
        "nan_policy": nan_policy,
        "alpha": float(alpha),
        "n_resamples": replicates,
        "seed": str(seed),
    }
    return build_result(problem, outcome, attrs, notes).drop_vars("region_critical_value")


def _draw(pair: tuple[str, str], which: int, seed: int, sample: Sample, replicates: range) -> Array:
    return competitors.resample(sample, pair, seed, replicates)[..., which]


def _resample(
    sample: Sample, method: str, draws: tuple[int, int], options: Options, progress: Progress
) -> Outcome:
    (seed, count), columns = draws, len(sample.hypotheses)
    pair = POOLED if method in POOLED else GROUPWISE
    which = pair.index(method)
    statistic, pointwise = (part[:, which] for part in competitors.observe(sample, pair))
    operations = 40 * sum(cell.size for i in range(columns) for cell in sample.cells(i))
    batch = options.batch or default_batch(count, operations, columns, sample.block)
    replicates = simple_replicates(partial(_draw, pair, which, seed), sample, count, batch, columns)
    rule = partial(decide, statistic, alpha=options.alpha, adjust="bonferroni")
    null, decisions = conclude(replicates, rule, None, progress if options.compute else None)
    return Outcome(statistic, pointwise, null, decisions)
