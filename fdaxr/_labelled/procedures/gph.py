"""The GPH and mGPH tests of Munko et al. (2023)."""

import xarray as xr

from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import single_threaded_blas
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.inputs.matching import Values
from fdaxr._labelled.questions.options import Adjust, NanPolicy, Options, Path, Rng
from fdaxr._labelled.stages.ask import ask
from fdaxr._labelled.stages.constants import check_values
from fdaxr._labelled.stages.decide import decide
from fdaxr._labelled.stages.draw import draw
from fdaxr._labelled.stages.fit import fit
from fdaxr._labelled.stages.label import label


def _test(
    data: xr.DataArray | xr.Dataset, hypotheses: str | xr.DataArray, roles: Roles, options: Options
) -> xr.Dataset:
    """A test from top to bottom."""
    question = ask(data, hypotheses, roles, options)
    with Progress(options.progress) as progress, single_threaded_blas():
        fitted = fit(question, progress)
        check_values(fitted)
        draws = draw(fitted, progress)
        answer = decide(draws, options, progress)
    return label(fitted, draws, answer)


def mgph(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray = "tukey",
    *,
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
    options = Options.among(locals(), method="mgph")
    return _test(data, hypotheses, Roles.of(by, dim, components, across), options)


def gph(
    data: xr.DataArray | xr.Dataset,
    hypothesis: str | xr.DataArray = "equality",
    *,
    by: Names = "group",
    null_value: Values = 0,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    statistic: str = "integral",
    sampler: str = "auto",
    dim: Names = None,
    weights: Values | None = None,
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
    options = Options.among(locals(), method="gph")
    result = _test(data, hypothesis, Roles.of(by, dim, components, across), options)
    return result.squeeze("hypothesis", drop=True)
