"""Power and error rates by simulation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import check_null_size
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.studies import simulate_rejections
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.inputs.layout import Layout, Roles, axis
from fdaxr._labelled.inputs.matching import Values, per_cell
from fdaxr._labelled.procedures.pilots import pilot_study
from fdaxr._labelled.procedures.trials import BOOTSTRAPPED, METHODS, gaussian_study
from fdaxr._labelled.questions.options import (
    Adjust,
    NanPolicy,
    Options,
    Rng,
    check_choice,
    check_count,
)
from fdaxr._labelled.results.datasets import common_attrs
from fdaxr._labelled.results.models import Sizes


def power(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray = "tukey",
    *,
    n: int | Sequence[int] | None = None,
    allocation: Sizes | None = None,
    n_simulations: int = 1000,
    method: Names = "mgph",
    by: Names = "group",
    null_value: Values = 0,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    statistic: str = "integral",
    adjust: Adjust = "single-step",
    sampler: str = "auto",
    dim: Names = None,
    weights: Values | None = None,
    components: Names = None,
    across: Names = None,
    nan_policy: NanPolicy = "raise",
    progress: bool | None = None,
    covariates: Names = None,
    slope: str | None = None,
    subject: str | None = None,
    threshold: float | None = None,
    adjacency: object = None,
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
        For unequal cells: each gets ``n * allocation`` curves, rounded. The axes of a bare
        array follow `by`.
    n_simulations : int
        Simulated data sets for each `n`.
    method : str or list of str
        "mgph", "gph-bonferroni" (the paper's GPH column), or a method of `fanova`. A list tries
        each on the same data, and adds the dimension ``method``.
    n_resamples : int, optional
        Replicates in each test. The default is ``max(1_000, 20 * hypotheses / alpha)``.
    by, null_value, alpha, rng, statistic, adjust, sampler, dim, weights
        As in `mgph`.
    components, across, nan_policy, progress, threshold, adjacency
        As in `mgph`.
    covariates, slope, subject
        As in `mgph`, for pilot curves. With these or ``nan_policy="available"``, each simulated
        subject is one of the pilot's, drawn with replacement: it has that one's cells, trials,
        covariates and gaps, and its residuals with a random sign. `n` then counts the subjects in
        each cell of the between-subject factors.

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
    options = Options.among(locals(), method="mgph", fewest_replicates=1000)
    runs, methods = check_count("n_simulations", n_simulations), as_names(method, "method")
    for name in methods or [""]:
        check_choice("method", name, METHODS)
    make_study = pilot_study if options.of_linear_model else gaussian_study
    study = make_study(data, hypotheses, Roles.of(by, dim, components, across), options, methods)
    question, layout = study.question, study.question.layout
    if set(methods) - set(BOOTSTRAPPED) and (
        layout.components or layout.across or options.of_linear_model
    ):
        raise InputError(
            "The methods of fanova take scalar, complete, independent curves, and no covariates. "
            "Use method='mgph'."
        )
    if taken := {"n", "method", "power"} & set(layout.coords()):
        raise InputError(f"The result uses the name {listing(taken)} itself. Rename yours first.")
    steps, sizes = _sizes(n, allocation, study.groups, study.sizes)
    study.check(sizes)
    values = layout.size(layout.points + layout.components)
    check_null_size(question.replicates * thread_count(), len(question.family.names), itemsize=8)
    need = 40.0 * sizes.sum(1).max() * study.curves_per_unit * values * thread_count()
    ensure_fits(need, "Simulating these sizes", "Use a smaller n or grid.", place="cluster")
    cost = 50.0 * question.replicates * values * len(methods) * study.curves_per_unit
    with Progress(progress) as bar:
        rejected = simulate_rejections(study.trial, list(sizes), cost, question.seed, runs, bar)

    variables, factors = _rates(rejected, layout), tuple(study.groups.factors)
    variables["cell_size"] = xr.Variable(
        ("n", *factors), sizes.reshape(len(sizes), *layout.shape(factors))
    )
    coords = {name: layout.coords()[name] for name in factors + layout.across}
    coords |= {"n": xr.Variable("n", steps), "method": axis("method", list(methods))}
    coords["hypothesis"] = axis("hypothesis", question.family.names)
    attrs = common_attrs("power", layout, question.notes) | question.attrs
    attrs |= {
        "statistic": statistic,
        "sampler": question.sampler,
        "adjust": adjust,
        "alpha": float(alpha),
    }
    attrs |= {"n_resamples": question.replicates, "n_simulations": runs, "seed": str(question.seed)}
    result = xr.Dataset(variables, coords, attrs)
    if isinstance(method, str):
        return result.squeeze("method", drop=True).assign_attrs(method=method)
    return result


def _sizes(
    n: int | Sequence[int] | None, allocation: Sizes | None, layout: Layout, counts: Array
) -> tuple[Array, Array]:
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
