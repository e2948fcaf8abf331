"""Power and error rates by simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._core import trials
from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import check_null_size
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.studies import simulate_rejections
from fdaxr._labelled.inputs.factors import Names, as_names, check_cell_sizes
from fdaxr._labelled.inputs.grid import given_weights, grid_weights
from fdaxr._labelled.inputs.layout import Layout, Roles, axis
from fdaxr._labelled.procedures.moments import check_stored_roles, common_attrs, is_kind, moments
from fdaxr._labelled.questions.family import (
    checked_null_values,
    make_family,
    null_values,
    roles_for,
)
from fdaxr._labelled.questions.options import (
    Adjust,
    NanPolicy,
    Options,
    Rng,
    Sampler,
    Statistic,
    check_choice,
    check_count,
    make_seed,
)
from fdaxr._labelled.results.models import model_of_moments, per_cell, stored_model


def power(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray = "tukey",
    *,
    n: int | Sequence[int] | None = None,
    allocation: Any = None,
    n_simulations: int = 1000,
    method: Names = "mgph",
    by: Names = "group",
    null_value: Any = 0,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    statistic: Statistic = "integral",
    adjust: Adjust = "single-step",
    sampler: Sampler = "auto",
    dim: Names = None,
    weights: Any = None,
    components: Names = None,
    across: Names = None,
    nan_policy: NanPolicy = "raise",
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate how often each hypothesis is rejected, over a range of sample sizes.

    Differences in a small pilot study are partly noise, so power computed from them tends to be
    too high. State the smallest effect of interest in a model where you can.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Pilot curves or their moments, whose means and covariances are taken as true; or a model
        from `fdaxr.simulate`, such as stated means and covariances in ``gaussian_model``.
    hypotheses : str or xarray.DataArray
        As in `mgph`.
    n : int or sequence of int, optional
        Curves per cell. The default is the sizes of `data`, labelled by the smallest.
    allocation : sequence, dict or xarray.DataArray, optional
        For unequal cells: each gets ``n * allocation`` curves, rounded.
    n_simulations : int
        Simulated data sets for each `n`.
    method : str or list of str
        "mgph", "gph-bonferroni" (the paper's GPH column), or a method of `fanova`. A list tries
        each on the same data, and adds the dimension ``method``.
    n_resamples : int, optional
        Replicates in each test. The default is ``max(1_000, 20 * hypotheses / alpha)``.
    by, null_value, alpha, rng, statistic, adjust, sampler, dim, weights
        As in `mgph`.
    components, across, nan_policy, progress
        As in `mgph`.

    Returns
    -------
    xarray.Dataset
        Along ``n``: ``power`` for each hypothesis, ``power_any`` and ``power_all`` for rejecting
        at least one and all of them, and their standard errors, such as ``power_any_error``.
        Where no hypothesis is false, ``power_any`` is the family-wise error rate.

    Examples
    --------
    >>> import fdaxr
    >>> model = fdaxr.simulate.paper_model("A2")
    >>> plan = fdaxr.power(model, "dunnett", n=[5, 40], n_simulations=50, rng=1)
    >>> plan.n[plan.power.sel(hypothesis="4 - 1") >= 0.8].values
    array([40])
    """
    options = Options(alpha, n_resamples, rng, statistic, adjust, sampler, nan_policy)
    runs, methods = check_count("n_simulations", n_simulations), as_names(method, "method")
    for name in methods or [""]:
        check_choice("method", name, trials.METHODS)
    roles = roles_for(data, hypotheses, by, dim, components, across)
    layout, model, counts = stored_model(_as_model(data, roles, nan_policy))
    if set(methods) - set(trials.BOOTSTRAPPED) and (layout.components or layout.across):
        raise InputError("The methods of fanova take scalar curves. Use method='mgph'.")
    if taken := {"n", "method", "power"} & set(layout.coords()):
        raise InputError(f"The result uses the name {listing(taken)} itself. Rename yours first.")
    steps, sizes = _sizes(n, allocation, layout, counts)
    family = make_family(hypotheses, roles.by, layout, sizes.max(0))
    check_cell_sizes(layout.factors, sizes.min(0), family.cells)
    notes: list[str] = []
    columns = len(family.names) * layout.size(layout.across)
    replicates = options.replicates(columns, notes, least=1000)
    check_null_size(replicates * thread_count(), columns, itemsize=8)
    need = 40.0 * sizes.sum(1).max() * model.mean[0].size * thread_count()
    ensure_fits(need, "Simulating these sizes", "Use a smaller n or grid.", place="cluster")

    present = np.asarray(np.isfinite(model.mean[family.cells]).all((0, 2)))
    weights = grid_weights(given_weights(weights, layout), layout, present)
    null_value = null_values(null_value, "null_value", family, layout)
    study = trials.Study(
        trials.Model(np.nan_to_num(model.mean), np.nan_to_num(model.loading), model.distribution),
        family.hypotheses,
        checked_null_values(null_value, "null_value", family, weights),
        weights, methods, statistic, adjust, sampler, alpha, replicates,
    )  # fmt: skip
    seed = make_seed(rng)
    with Progress(progress) as bar:
        rejected = simulate_rejections(study, list(sizes), seed, runs, bar)

    variables, by_names = _rates(rejected, layout), tuple(layout.factors)
    variables["cell_size"] = xr.Variable(
        ("n", *by_names), sizes.reshape(len(sizes), *layout.shape(by_names))
    )
    coords: dict[str, Any] = {
        k: v for k, v in layout.coords().items() if k in by_names + layout.across
    }
    coords |= {"n": steps, "method": axis("method", list(methods))}
    coords["hypothesis"] = axis("hypothesis", family.names)
    attrs = common_attrs("power", layout, notes) | {"statistic": statistic, "adjust": adjust}
    attrs |= {"alpha": float(alpha), "n_resamples": replicates, "n_simulations": runs}
    result = xr.Dataset(variables, coords, attrs | {"seed": str(seed)})
    if isinstance(method, str):
        return result.squeeze("method", drop=True).assign_attrs(method=method)
    return result


def _as_model(data: Any, roles: Roles, nan_policy: NanPolicy) -> Any:
    if is_kind(data, "model") or is_kind(data, "moments"):
        check_stored_roles(data, roles)
    else:
        data = moments(data, **vars(roles), nan_policy=nan_policy)
    return data if is_kind(data, "model") else model_of_moments(data)


def _sizes(n: Any, allocation: Any, layout: Layout, counts: Array) -> tuple[Array, Array]:
    """The values of n, and the cell sizes (n, cells) for each."""
    if n is None:
        if allocation is not None:
            raise InputError("`allocation` scales `n`. Pass `n` too.")
        return counts[counts > 0].min(keepdims=True), counts[None]
    steps = np.unique([check_count("n", value, 2) for value in np.ravel(n).tolist() or [n]])
    shares = per_cell(1 if allocation is None else allocation, "allocation", layout) * (counts > 0)
    return steps, np.rint(np.outer(steps, shares)).astype(np.int64)


def _rates(rejected: Array, layout: Layout) -> dict[str, xr.Variable]:
    """Rates and their standard errors, from rejections (n, runs, methods, columns)."""
    each = rejected.reshape(*rejected.shape[:3], -1, *layout.shape(layout.across))
    events = {"power": each, "power_any": rejected.any(3), "power_all": rejected.all(3)}
    variables = {}
    for name, event in events.items():
        rate = event.mean(1)
        dims = ("n", "method", "hypothesis", *layout.across)[: rate.ndim]
        variables[name] = xr.Variable(dims, rate)
        variables[f"{name}_error"] = xr.Variable(dims, np.sqrt(rate * (1 - rate) / event.shape[1]))
    return variables
