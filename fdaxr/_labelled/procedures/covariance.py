"""Tests for the equality of covariance functions."""

from typing import Any

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.multiplicity import decide
from fdaxr._core.other_tests import products
from fdaxr._core.other_tests.competitors import residuals_of
from fdaxr._errors import InputError, TooLargeError
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.studies import permutation_test
from fdaxr._labelled.inputs.factors import Names, as_names, check_cell_sizes
from fdaxr._labelled.inputs.layout import Roles, axis
from fdaxr._labelled.inputs.matching import Values
from fdaxr._labelled.inputs.weights import Weighting, warn_of_heavy_points
from fdaxr._labelled.procedures.in_memory import in_fixed_order, load_cells
from fdaxr._labelled.questions.options import NanPolicy, Options, Rng, check_choice, make_seed
from fdaxr._labelled.results.datasets import cell_variables, common_attrs
from fdaxr._labelled.stages.ask import take_curves
from fdaxr._labelled.stages.constants import warn_of_residue

TESTS = ("tmax", "gpf_naive", "gpf", "fmax")
_MOST_OPERATIONS = 1e15  # a few hours of one core


def equal_covariance(
    data: xr.DataArray,
    *,
    by: Names = "group",
    tests: Names = TESTS,
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Rng = None,
    dim: Names = None,
    weights: Values | None = None,
    nan_policy: NanPolicy = "raise",
    progress: bool | None = None,
) -> xr.Dataset:
    """Test whether all cells have the same covariance function.

    `mgph` does not assume that they do. Fmax and GPF in `fanova` do.

    Parameters
    ----------
    data : xarray.DataArray
        Scalar curves that fit in memory. Time grows with the square of the number of points.
    tests : str or list of str
        Some of "tmax" (the largest sum of squares between covariances), "gpf" and "fmax" (the
        mean and the largest F), all by permutation, and "gpf_naive" (the mean F, against a
        scaled chi-square; it rejects too often unless every cell has some 30 curves or more).
    n_resamples : int, optional
        Permutations. The default is ``max(1_000, 20 / alpha)``.
    by, alpha, rng, dim, weights, nan_policy, progress
        As in `mgph`.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``critical_value``, ``pvalue``, ``pvalue_error``, ``reject`` and
        ``null_distribution`` along ``test``. The tests are alternatives to one another, so they
        are not adjusted.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.simulate.paper(pairing="positive", sizes=[60] * 4, rng=1)
    >>> fdaxr.equal_covariance(x, rng=1).reject.to_series().to_dict()
    {'tmax': True, 'gpf_naive': True, 'gpf': True, 'fmax': True}
    """
    options, names = (
        Options.among(locals(), method="covariance", fewest_replicates=1000),
        as_names(tests, "tests"),
    )
    for name in names or [""]:
        check_choice("tests", name, TESTS)
    (curves, notes), seed = take_curves(data, Roles.of(by, dim)), make_seed(rng)
    layout, naive = curves.layout, "gpf_naive" in names
    if "test" in layout.coords():
        raise InputError("The result uses the name 'test' itself. Rename yours first.")
    replicates = options.replicates(1, notes) if names != ("gpf_naive",) else 0
    _check_size(curves.counts, curves.values.shape[1], replicates, naive)
    weighting = Weighting.of(weights, layout)
    if weighting.kind == "width":
        warn_of_heavy_points(layout, notes)

    cells, rows = load_cells(curves, "equal_covariance", nan_policy, notes)
    check_cell_sizes(layout.factors, cells.counts, np.flatnonzero(cells.counts))
    if len(rows) < 2 or cells.counts.max() < 3:
        raise InputError("Comparing covariances takes at least 2 groups, and 3 curves in one.")
    shares = weighting.at(cells.present)[0]
    warn_of_residue(cells, shares[None], notes)
    if not 1e-70 < cells.marginals.root[:, shares > 0].max() < 1e70:
        raise InputError("The curves do not vary, or are too large or small. Rescale them.")
    residuals = [residuals_of(in_fixed_order(cell), cells.noise)[1] for cell in rows.values()]
    with Progress(progress) as bar:
        found, gram = permutation_test(
            products.pool(residuals, shares), seed, replicates, naive, bar
        )

    columns = [products.PERMUTED.index(name.removesuffix("_naive")) for name in names]
    statistic, null = found[0, columns], found[1:, columns]
    # A permutation that keeps the groups ties with the data, whatever its rounding.
    null = np.where(np.isclose(null, statistic, rtol=1e-9, atol=0), statistic, null)
    pvalue, critical, error = np.zeros((3, len(names)))
    for i, name in enumerate(names):
        if name == "gpf_naive" and gram is not None:
            pvalue[i], critical[i] = products.naive_test(statistic[i], gram, len(rows), alpha)
            null[:, i] = np.nan
        else:
            one = decide(statistic[[i]], null[:, [i]], alpha, "bonferroni")
            pvalue[[i]], critical[[i]], error[[i]] = (
                one.pvalue,
                one.critical_value,
                one.pvalue_error,
            )
    variables: dict[str, Any] = {
        "statistic": ("test", statistic),
        "critical_value": ("test", critical),
        "pvalue": ("test", pvalue),
        "pvalue_error": ("test", error),
        "reject": ("test", pvalue <= alpha),
        "null_distribution": (("replicate", "test"), null),
    }
    attrs = common_attrs("covariance", layout, notes)
    attrs |= {"alpha": float(alpha), "n_resamples": replicates, "seed": str(seed), "family_size": 1}
    coords = layout.coords() | {"test": axis("test", list(names))}
    return xr.Dataset(variables | cell_variables(cells), coords, attrs)


def _check_size(counts: Array, points: int, replicates: int, naive: bool) -> None:
    curves = float(counts.sum())
    if naive:
        what, way_out = f"gpf_naive on {curves:,.0f} curves", "Pass tests=['tmax', 'gpf', 'fmax']."
        ensure_fits(8 * curves**2 * (4 + 2 * thread_count()), what, way_out)
    operations = points**2 * curves * (7 * replicates * np.count_nonzero(counts) + naive * curves)
    if operations > _MOST_OPERATIONS * thread_count():
        raise TooLargeError(
            f"Comparing covariances at all pairs of {points:,} points would take about "
            f"{operations:.0e} operations. Use a coarser grid (fdaxr.regrid), or a cluster."
        )
