"""The GPH and mGPH tests of Munko et al. (2023)."""

import os
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._core import bootstrap
from fdaxr._core.kernels.quadratic import globalise
from fdaxr._core.multiplicity import decide
from fdaxr._errors import InputError, warn
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import Request, bootstrap_replicates, check_null_size, open_cache
from fdaxr._graph.resources import single_threaded_blas
from fdaxr._graph.scan import Factors, unstack
from fdaxr._labelled.inputs.factors import Names, check_cell_sizes
from fdaxr._labelled.inputs.grid import given_weights, grid_weights
from fdaxr._labelled.inputs.layout import Roles, arrange
from fdaxr._labelled.procedures.moments import (
    check_stored_roles,
    inherited_notes,
    is_kind,
    stored_cells,
    stored_factor,
    summarise,
)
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
    Path,
    Rng,
    Sampler,
    Statistic,
    make_seed,
)
from fdaxr._labelled.stages.fit import observe_family, warn_of_constants
from fdaxr._labelled.stages.label import Outcome, Problem, build_result, check_result_size, conclude


def mgph(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray = "tukey",
    *,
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
    batch: int | None = None,
    compute: bool = True,
    cache: Path | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Test several hypotheses about mean curves, and control the family-wise error.

    The curves must be independent. They need not be Gaussian, nor share a covariance.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves, in memory or backed by Dask, or their `moments`.
    hypotheses : str or xarray.DataArray
        An array from `fdaxr.contrasts`, or one of "tukey", "dunnett", "sequential",
        "grand_mean", "equality" and "factorial".
    by : str or list of str
        The factors. It follows from a contrast array, and from moments.
    null_value : float or xarray.DataArray
        The value of each contrast under the null hypothesis: a number, or an array over
        ``contrast``, the domain, or both.
    alpha : float
        The family-wise error rate.
    n_resamples : int, optional
        Bootstrap replicates. The default is ``max(10_000, 20 * hypotheses / alpha)``.
    rng : int or numpy.random.Generator, optional
        The seed. ``rng=int(result.attrs["seed"])`` repeats any run.
    statistic : {"integral", "supremum"}
        How the pointwise statistic becomes one number. The supremum adds simultaneous bands and
        pointwise p-values, which say where the curves differ.
    adjust : {"single-step", "step-down", "bonferroni"}
        Single-step is the paper's mGPH. Step-down rejects at least as much.
    sampler : {"auto", "exact"}
        "auto" approximates the bootstrap variance of scalar curves in cells of 100 or more.
    dim : str or list of str, optional
        The domain. The default is ``time``, or else the only dimension left.
    weights : float or array_like, optional
        The weight of each point, used as given; 0 leaves a point out. The default is the width
        of each point's cell, scaled to sum to 1.
    components : str or list of str, optional
        Dimensions that are tested jointly at each point: axes of a force, repeated measures.
    across : str or list of str, optional
        Dimensions whose labels each get their own hypotheses, all in one family.
    nan_policy : {"raise", "omit"}
        "omit" drops curves with NaN or infinity, with a warning.
    batch : int, optional
        Replicates in a chunk. It does not change the result.
    compute : bool
        If False, the curves are read but nothing is drawn: ``null_distribution`` and what
        depends on it are Dask arrays.
    cache : path or URL, optional
        A folder that keeps finished chunks, so that a rerun draws only what is missing.
    progress : bool, optional
        The default shows a bar for long work in terminals and notebooks.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``critical_value``, ``pvalue`` (adjusted) and ``reject`` for each
        hypothesis, the global decision, ``estimate`` and ``effect_size`` at each point, and
        what is needed to plot and repeat the test.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), "tukey", rng=1)
    >>> result.reject.to_series().to_dict()
    {'B - A': False, 'C - A': True, 'C - B': True}
    """
    options = Options(
        alpha, n_resamples, rng, statistic, adjust, sampler, nan_policy, batch, compute, cache,
        progress,
    )  # fmt: skip
    roles = roles_for(data, hypotheses, by, dim, components, across)
    return _run("mgph", data, hypotheses, roles, (null_value, weights), options)


def gph(
    data: xr.DataArray | xr.Dataset,
    hypothesis: str | xr.DataArray = "equality",
    *,
    by: Names = "group",
    null_value: Any = 0,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    statistic: Statistic = "integral",
    sampler: Sampler = "auto",
    dim: Names = None,
    weights: Any = None,
    components: Names = None,
    across: Names = None,
    nan_policy: NanPolicy = "raise",
    batch: int | None = None,
    compute: bool = True,
    cache: Path | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Test one hypothesis about mean curves: by default, that all groups have the same mean.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves, or their `moments`.
    hypothesis : str or xarray.DataArray
        As `hypotheses` in `mgph`. All its rows form one hypothesis, whatever their blocks.
    by, null_value, alpha, n_resamples, rng, statistic, sampler, dim, weights
        As in `mgph`.
    components, across, nan_policy, batch, compute, cache, progress
        As in `mgph`. With `across`, the p-values are adjusted over its labels.

    Returns
    -------
    xarray.Dataset
        The result of `mgph`, without the dimension ``hypothesis``.

    Examples
    --------
    >>> import fdaxr
    >>> bool(fdaxr.gph(fdaxr.simulate.demo(), rng=1).reject)
    True
    """
    options = Options(
        alpha, n_resamples, rng, statistic, "single-step", sampler, nan_policy, batch, compute,
        cache, progress,
    )  # fmt: skip
    roles = roles_for(data, hypothesis, by, dim, components, across)
    result = _run("gph", data, hypothesis, roles, (null_value, weights), options)
    return result.squeeze("hypothesis", drop=True)


def _run(
    method: str, data: Any, hypotheses: Any, roles: Roles, given: tuple[Any, Any], options: Options
) -> xr.Dataset:
    """Check all that can be checked from labels, then read the curves, then test."""
    seed = make_seed(options.rng)
    if is_kind(data, "moments"):
        check_stored_roles(data, roles)
        cells, curves = stored_cells(data), None
        layout, counts, factor = cells.layout, cells.counts, stored_factor(data, cells.layout)
    else:
        curves = arrange(data, roles)
        layout, counts = curves.layout, curves.counts
    notes = inherited_notes(data)
    family = make_family(hypotheses, roles.by, layout, counts, joint=method == "gph")
    columns = len(family.names) * layout.size(layout.across)
    replicates = options.replicates(columns, notes)
    check_null_size(replicates, columns)
    check_result_size(family, layout)
    null_value = null_values(given[0], "null_value", family, layout)
    weights = given_weights(given[1], layout)

    with Progress(options.progress) as progress, single_threaded_blas():
        if curves is None:
            factors = unstack(*factor, counts, progress)
        else:
            cells, factors = summarise(curves, options.nan_policy, progress, notes)
            check_cell_sizes(layout.factors, cells.counts, family.cells)
        weights = grid_weights(weights, layout, cells.present)
        null_value = checked_null_values(null_value, "null_value", family, weights)
        problem = Problem(cells, family, null_value, weights)
        request = Request(seed, replicates, options.batch, None)
        outcome, attrs, pairs = _bootstrap(problem, factors, request, options, progress, notes)

    samplers = np.full(len(counts), "none", object)
    samplers[family.cells] = np.where(np.array(pairs) > 0, "large-cell", "exact")[family.cells]
    names = tuple(layout.factors)
    sampler = xr.Variable(names, samplers.reshape(layout.shape(names)), fastpath=True)
    return build_result(problem, outcome, {"method": method, **attrs}, notes, cell_sampler=sampler)


def _bootstrap(
    problem: Problem,
    factors: Factors,
    request: Request,
    options: Options,
    progress: Progress,
    notes: list[str],
) -> tuple[Outcome, dict[str, Any], tuple[int, ...]]:
    cells, weights = problem.cells, problem.weights
    observed, pointwise = observe_family(problem)
    warn_of_constants(problem, observed, notes)
    statistic = globalise(pointwise, weights, options.statistic).ravel()
    plan = bootstrap.make_plan(
        cells.counts, problem.family.hypotheses, options.statistic, options.sampler, len(weights)
    )
    bases = [own.basis for own in observed]
    tiles = [bootstrap.cut_tile(bases, weights, at) for at in factors.spans]
    if options.cache is not None:
        request = _resume(request, options, (plan, tiles, cells.marginals), factors, progress)
    replicates, cached = bootstrap_replicates(plan, tiles, factors, request)

    located = None
    if options.statistic == "supremum":
        located = np.where(weights > 0, pointwise, np.nan).reshape(len(statistic), -1)
    rule = partial(decide, statistic, alpha=options.alpha, adjust=options.adjust, pointwise=located)
    null, decisions = conclude(replicates, rule, located, progress if options.compute else None)
    if options.compute and request.cache and not request.cache.names(request.seed):
        warn(
            "The workers' chunks did not reach the cache as it is seen from here, so this run "
            "cannot be resumed. Use a shared folder or an object store."
        )
    attrs = {
        "statistic": options.statistic,
        "adjust": options.adjust,
        "sampler": options.sampler,
        "nan_policy": options.nan_policy,
        "alpha": float(options.alpha),
        "n_resamples": request.replicates,
        "seed": str(request.seed),
    }
    if request.cache:
        attrs["cached_replicates"] = cached
    return Outcome(statistic, pointwise, null, decisions), attrs, plan.pairs


def _resume(
    request: Request, options: Options, content: Any, factors: Factors, progress: Progress
) -> Request:
    """The request with its cache, and with the cache's seed if the caller gave none."""
    url = os.fspath(options.cache or ".")
    try:
        cache = open_cache(url, content, factors, progress)
        recorded = cache.record_seed(request.seed)
    except OSError as error:
        raise InputError(f"Cannot use {url!r} as a cache ({error}). Name a folder.") from error
    seed = recorded if options.rng is None else request.seed
    if seed != request.seed:
        warn(f"Resuming with the seed {seed} that the cache recorded. Pass `rng` to use another.")
    return Request(seed, request.replicates, request.batch, cache)
