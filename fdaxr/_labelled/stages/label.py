"""Stage 6: put the question, the fit and the answer into a Dataset."""

from typing import cast

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.fit.hypotheses import estimate_rows, typical_deviation
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.samplers.definition import Plan
from fdaxr._core.statistics import STATISTICS
from fdaxr._graph.tasks import BigArray
from fdaxr._labelled.inputs.layout import axis
from fdaxr._labelled.results.datasets import cell_variables, common_attrs
from fdaxr._labelled.stages.decide import Answer
from fdaxr._labelled.stages.draw import Draws
from fdaxr._labelled.stages.fit import Fit
from fdaxr._labelled.stages.label_model import estimate_attrs, model_attrs, model_variables


def draw_attrs(draws: Draws) -> dict[str, object]:
    """What repeats a run."""
    cached = {"cached_replicates": draws.null.cached} if draws.order.cache else {}
    return {"n_resamples": draws.order.replicates, "seed": str(draws.order.seed)} | cached


def label(fit: Fit, draws: Draws, answer: Answer) -> xr.Dataset:
    """The result of GPH or mGPH."""
    plan, layout = cast(Plan, draws.plan), fit.cells.layout
    samplers = np.full(len(plan.counts), "none", object)
    samplers[plan.cells] = [SAMPLERS[plan.sampler].cell_name(plan, cell) for cell in plan.cells]
    by = tuple(layout.factors)
    extra = {"cell_sampler": xr.Variable(by, samplers.reshape(layout.shape(by)), fastpath=True)}
    attrs = {"statistic": plan.statistic, "sampler": plan.sampler} | draw_attrs(draws)
    bands = STATISTICS[plan.statistic].has_bands
    if STATISTICS[plan.statistic].has_threshold:
        extra["threshold"] = xr.Variable("hypothesis", plan.thresholds)
    if fit.question.options.adjacency is not None:
        attrs["adjacency"] = "given"
    if fit.linear is not None and fit.question.options.of_linear_model:
        extra |= model_variables(fit.linear, fit.question)
        attrs |= model_attrs(fit.linear, fit.question)
    return build_result(fit, answer, fit.pointwise, attrs, extra, bands=bands)


def build_result(
    fit: Fit,
    answer: Answer,
    pointwise: Array | None,
    attrs: dict[str, object],
    extra: dict[str, xr.Variable],
    *,
    bands: bool = False,
) -> xr.Dataset:
    """The result of any test of means, with its own `attrs` and `extra` variables."""
    question, cells = fit.question, fit.cells
    layout, family, options = cells.layout, question.family, question.options
    sizes = {"hypothesis": len(family.names), "contrast": len(family.rows.names), "replicate": -1}
    sizes |= {dim: variable.size for dim, variable in layout.axes.items()}

    def variable(values: BigArray, *dims: str) -> xr.Variable:
        return xr.Variable(dims, values.reshape([sizes[dim] for dim in dims]) if dims else values)

    each = ("hypothesis", *layout.across)
    dims_by_rank = ((), each, (*each, *layout.domain))
    variables = {"statistic": variable(answer.statistic, *each)}
    for name, values in answer.decisions.items():
        variables[name] = variable(values, *dims_by_rank[values.ndim])
    if pointwise is not None:
        variables["pointwise"] = variable(pointwise, *each, *layout.domain)
    critical = answer.decisions["region_critical_value"] if bands else None
    for name, values in _rowwise(fit, critical).items():
        variables[name] = variable(values, "contrast", *family.free, *layout.points)
    variables["estimate"].attrs = estimate_attrs(cells.quantity, question.variables.slope)
    if answer.null is not None:
        variables["null_distribution"] = variable(answer.null, "replicate", *each)
    variables["weights"] = variable(fit.weights, *layout.points)
    variables["coefficients"] = xr.Variable(("contrast", *family.rows.levels), family.rows.matrix)

    coords = layout.coords() | {
        "hypothesis": axis("hypothesis", family.names),
        "contrast": axis("contrast", family.rows.names),
        "block": xr.Variable("contrast", np.array(family.rows.blocks, object), fastpath=True),
    }
    attrs = common_attrs("result", layout, question.notes) | question.attrs | attrs
    attrs |= {"method": options.method, "adjust": options.adjust, "alpha": float(options.alpha)}
    attrs |= {"nan_policy": options.nan_policy, "weighting": question.weighting.kind}
    attrs |= {"rounding": cells.noise, "family_size": len(answer.statistic)}
    return xr.Dataset(variables | cell_variables(cells) | extra, coords, attrs)


def _rowwise(fit: Fit, critical: BigArray | None) -> dict[str, BigArray]:
    """The variables (rows, points), with bands if their critical value is given."""
    matrix, known = fit.question.family.matrix, fit.cells.present
    estimate, error = estimate_rows(matrix, fit.estimates)
    spread = typical_deviation(matrix, fit.cells.marginals)
    if fit.linear is not None:
        known, spread = (
            known & fit.linear.points.testable.T,
            spread / fit.linear.model.terms.slope_scale,
        )
    estimate, error = np.where(known, estimate, np.nan), np.where(known, error, np.nan)
    effect = np.where(spread > 0, quotient(estimate - fit.null_value, spread), np.nan)
    found: dict[str, BigArray] = {"estimate": estimate, "standard_error": error}
    found |= {"effect_size": effect, "null_value": np.array(fit.null_value)}
    return found if critical is None else found | _bands(fit, estimate, error, critical)


def _bands(fit: Fit, estimate: Array, error: Array, critical: BigArray) -> dict[str, BigArray]:
    """Estimate -+ sqrt(critical value) * standard error."""
    family, estimates = fit.question.family, fit.estimates
    owner = np.empty(len(estimate), int)
    for i, hypothesis in enumerate(family.hypotheses):
        owner[hypothesis.rows] = i
    shape = (len(estimate), *fit.weights.shape)
    # Where nothing varies the test adds 0, and so the band may not exclude the null value: it is
    # that value if the constants agree with it, and undefined if they do not.
    centre = np.where(fit.testable[owner] & (fit.weights.ravel() > 0), estimate, np.nan)
    for row in np.flatnonzero((error == 0).any(1)):
        fixed, c = error[row] == 0, fit.null_value[row]
        h = np.abs(family.matrix[row]).reshape(len(estimates.mean), -1)
        size = np.einsum("kc,ktc->t", h, np.abs(estimates.mean)) + np.abs(c)
        agrees = np.abs(centre[row] - c) <= 4 * estimates.noise * size
        centre[row, fixed] = np.where(agrees, c, np.nan)[fixed]
    half = np.sqrt(critical.reshape(-1, shape[1])[owner])[:, :, None] * error.reshape(shape)
    return {"lower": centre.reshape(shape) - half, "upper": centre.reshape(shape) + half}
