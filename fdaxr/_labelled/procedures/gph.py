"""The GPH and mGPH tests of Munko et al. (2023)."""

import xarray as xr

from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import single_threaded_blas
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.inputs.matching import Values
from fdaxr._labelled.questions.options import Adjust, NanPolicy, Options, Path, Rng
from fdaxr._labelled.stages.advice import advise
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
        advise(fitted, draws, progress)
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
    covariates: Names = None,
    slope: str | None = None,
    subject: str | None = None,
    threshold: float | None = None,
    adjacency: object = None,
) -> xr.Dataset:
    """Test several hypotheses about mean curves, and control the family-wise error.

    The curves, or with `subject` the subjects, must be independent. Groups need not share a
    covariance. The default sampler suits smooth, roughly symmetric curves; where the data suggest
    another, a warning names it.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves, in memory or backed by Dask, or their `moments`.
    hypotheses : str or xarray.DataArray
        An array from `fdaxr.contrasts`, or one of "tukey", "dunnett", "sequential",
        "grand_mean", "equality", "factorial", "each", "paired" and "repeated".
    by : str or list of str
        The factors. It follows from a contrast array, and from moments. With None, all curves
        are one sample.
    null_value : float or xarray.DataArray
        The value of each contrast under the null hypothesis: a number, or an array over
        ``contrast``, the domain, or both.
    alpha : float
        The family-wise error rate.
    n_resamples : int, optional
        Bootstrap replicates. The default is ``max(10_000, 20 * hypotheses / alpha)``.
    rng : int or numpy.random.Generator, optional
        The seed. ``rng=int(result.attrs["seed"])`` repeats any run.
    statistic : {"integral", "supremum", "cluster", "tfce"}
        How the pointwise statistic becomes one number. The supremum adds simultaneous bands and
        pointwise p-values, which say where the curves differ. For the last two, see `clusters`.
    adjust : {"single-step", "step-down", "bonferroni"}
        Single-step is the paper's mGPH. Step-down rejects at least as much.
    sampler : {"auto", "exact", "wild", "nonparametric"}
        "auto" is the paper's parametric bootstrap, with an approximate variance for scalar curves
        in cells of 100 or more; "exact" never approximates. "wild" flips signs, and suits rough
        curves and small groups. "nonparametric" resamples curves, and suits skewed ones. With
        `covariates`, `slope`, `subject` or ``nan_policy="available"``, "auto" is "wild".
    dim : str or list of str, optional
        The domain. The default is ``time``, or else the only dimension left.
    weights : float, array_like or "equal", optional
        The weight of each point, used as given; 0 leaves a point out. The default is the width
        that each point stands for, scaled to sum to 1; for clusters, to a mean of 1.
    components : str or list of str, optional
        Dimensions that are tested jointly at each point: axes of a force, repeated measures.
    across : str or list of str, optional
        Dimensions whose labels each get their own hypotheses, all in one family.
    nan_policy : {"raise", "omit", "available"}
        "omit" drops curves with NaN or infinity, with a warning. "available" uses the values that
        are there. Both drop curves that lack a covariate.
    batch : int, optional
        Replicates in a chunk. It does not change the result.
    compute : bool
        If False, the curves are read but nothing is drawn: ``null_distribution`` and what
        depends on it are Dask arrays.
    cache : path or URL, optional
        A folder that keeps finished chunks, so that a rerun draws only what is missing.
    progress : bool, optional
        The default shows a bar for long work in terminals and notebooks.
    covariates : str or list of str, optional
        Coordinates along the curves to adjust for, numbers or categories. All cells share their
        slopes, and are compared at their mean.
    slope : str, optional
        A numeric coordinate. Each cell gets its own slope on it, and the hypotheses are about
        these slopes.
    subject : str, optional
        The coordinate that names the independent unit. Factors may then vary within a subject,
        which may have any number of trials, and may lack cells.
    threshold : float, optional
        For "cluster": the value of the pointwise statistic (t² for one row) above which points
        form clusters. The default is r times the 95% point of F(r, nu).
    adjacency : xarray.DataArray, DataFrame, dict or sparse matrix, optional
        For "cluster" and "tfce": which labels of one dimension in `dim` are neighbours, as a
        square table or a dict of lists. MNE's matrices go by position, unless passed with their
        names as ``(matrix, names)``.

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
    covariates: Names = None,
    slope: str | None = None,
    subject: str | None = None,
    threshold: float | None = None,
    adjacency: object = None,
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
    covariates, slope, subject, threshold, adjacency
        As in `mgph`.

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
