"""Put the outcome of a test into a Dataset."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import describe
from fdaxr._core.multiplicity import Decisions
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import Replicates
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.layout import Layout, axis
from fdaxr._labelled.procedures.moments import Cells, cell_variables, common_attrs
from fdaxr._labelled.questions.family import Family


@dataclass(frozen=True)
class Problem:
    """The data and the question."""

    cells: Cells
    family: Family
    null_value: Array  # (rows, points)
    weights: Array  # (channels, points in a channel)


@dataclass(frozen=True)
class Outcome:
    """The answer, in NumPy or Dask arrays. A column is one hypothesis in one channel."""

    statistic: Array  # (columns,)
    pointwise: Array | None  # (columns, points in a channel)
    null: Any  # (replicates, columns), or None
    decisions: dict[str, Any]


def check_result_size(family: Family, layout: Layout) -> None:
    """Refuse pointwise variables that cannot be held."""
    points = layout.size(layout.points)
    bases = sum(h.matrix.size for h in family.hypotheses)
    ensure_fits(
        8.0 * points * (8 * len(family.matrix) + 2 * bases),
        f"The result for {len(family.matrix):,} contrasts at {points:,} points",
        "Test fewer contrasts, or use a coarser grid (fdaxr.regrid).",
    )


def conclude(
    replicates: Replicates,
    decide: Callable[[Array], Decisions],
    pointwise: Array | None,
    progress: Progress | None,
) -> tuple[Any, dict[str, Any]]:
    """The null distribution and the decisions: now, or as Dask arrays if `progress` is None."""
    if progress is not None:
        null = replicates.compute(progress)
        return null, vars(decide(null))
    shapes: dict[str, tuple[tuple[int, ...], type]] = {
        field.name: (
            () if field.name.startswith(("global", "local")) else (replicates.columns,),
            np.bool_ if field.name.endswith("reject") else np.float64,
        )
        for field in fields(Decisions)
        if field.name != "pointwise_pvalue"
    }
    if pointwise is not None:
        shapes["pointwise_pvalue"] = (pointwise.shape, np.float64)
    return replicates.lazy(decide, shapes)


def _bands(problem: Problem, estimate: Array, error: Array, critical: Any) -> tuple[Any, Any]:
    """Estimate -+ sqrt(critical value) * standard error, as (rows, channels, points)."""
    owner = np.empty(len(estimate), int)
    for i, hypothesis in enumerate(problem.family.hypotheses):
        owner[hypothesis.rows] = i
    shape = (len(estimate), *problem.weights.shape)
    # Where nothing varies the test adds 0, and so the band may not exclude the null value: it is
    # that value if the constants agree with it, and undefined if they do not.
    mean = np.abs(np.nan_to_num(problem.cells.marginals.mean))
    centre = np.where(problem.weights.ravel() > 0, estimate, np.nan)
    for row in np.flatnonzero((error == 0).any(1)):
        fixed, c = error[row] == 0, problem.null_value[row]
        size = np.einsum("kc,ktc->t", np.abs(problem.family.matrix[row]), mean) + np.abs(c)
        agrees = np.abs(centre[row] - c) <= 4 * problem.cells.noise * size
        centre[row, fixed] = np.where(agrees, c, np.nan)[fixed]
    half = np.sqrt(critical.reshape(-1, shape[1])[owner])[:, :, None] * error.reshape(shape)
    return centre.reshape(shape) - half, centre.reshape(shape) + half


def build_result(
    problem: Problem, outcome: Outcome, attrs: dict[str, Any], notes: list[str], **extra: Any
) -> xr.Dataset:
    """Label everything. `extra` holds further variables."""
    cells, family = problem.cells, problem.family
    layout, rows = cells.layout, family.rows
    sizes = {"hypothesis": len(family.names), "contrast": len(rows.names), "replicate": -1}
    sizes |= {dim: variable.size for dim, variable in layout.axes.items()}

    def label(values: Any, *dims: str, attrs: Any = None) -> xr.Variable:
        shaped = values.reshape([sizes[dim] for dim in dims]) if dims else values
        return xr.Variable(dims, shaped, attrs)

    each = ("hypothesis", *layout.across)
    rowwise = ("contrast", *family.free, *layout.points)
    decisions = dict(outcome.decisions)
    pointwise_pvalue = decisions.pop("pointwise_pvalue", None)
    variables = {"statistic": label(outcome.statistic, *each)}
    variables |= {name: label(v, *(each if v.ndim else ())) for name, v in decisions.items()}

    estimate, error, spread = describe(family.matrix, cells.counts, cells.marginals)
    estimate[:, ~cells.present] = error[:, ~cells.present] = np.nan
    effect = np.divide(estimate - problem.null_value, spread, out=spread, where=spread > 0)
    effect[np.isnan(error) | (spread == 0) & (error == 0)] = np.nan
    if outcome.pointwise is not None:
        variables["pointwise"] = label(outcome.pointwise, *each, *layout.domain)
    variables["estimate"] = label(estimate, *rowwise, attrs=cells.quantity)
    variables["standard_error"] = label(error, *rowwise)
    variables["effect_size"] = label(effect, *rowwise)
    if pointwise_pvalue is not None:
        lower, upper = _bands(problem, estimate, error, decisions["region_critical_value"])
        variables["lower"], variables["upper"] = label(lower, *rowwise), label(upper, *rowwise)
        variables["pointwise_pvalue"] = label(pointwise_pvalue, *each, *layout.domain)
    if outcome.null is not None:
        variables["null_distribution"] = label(outcome.null, "replicate", *each)
    variables["null_value"] = label(np.array(problem.null_value), *rowwise)
    variables["weights"] = label(problem.weights, *layout.points)
    variables["coefficients"] = xr.Variable(("contrast", *rows.levels), rows.matrix)

    coords = layout.coords() | {
        "hypothesis": axis("hypothesis", family.names),
        "contrast": axis("contrast", rows.names),
        "block": xr.Variable("contrast", np.array(rows.blocks, object), fastpath=True),
    }
    attrs = common_attrs("result", layout, notes) | attrs
    attrs |= {"rounding": cells.noise, "family_size": len(outcome.statistic)}
    return xr.Dataset(variables | cell_variables(cells) | extra, coords, attrs)
