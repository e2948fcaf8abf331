"""Simultaneous confidence regions."""

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.fit.hypotheses import Estimates, observe
from fdaxr._core.multiplicity import check_finite
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.statistics import STATISTICS
from fdaxr._core.statistics.definition import Domain
from fdaxr._errors import InputError, Notes
from fdaxr._labelled.inputs.layout import Layout
from fdaxr._labelled.inputs.matching import Values
from fdaxr._labelled.questions.family import checked_null_values, make_family, null_values
from fdaxr._labelled.results.datasets import stored_cells, stored_layout
from fdaxr._labelled.results.summary import with_hypotheses
from fdaxr._labelled.stages.constants import warn_of_constants


def _stored_estimates(result: xr.Dataset) -> tuple[Layout, Array, Estimates]:
    if "model_root" not in result and "pointwise_size" not in result:
        cells = stored_cells(result)
        return cells.layout, cells.counts, cells.estimates()
    layout = stored_layout(result)
    by, points, p = tuple(layout.factors), layout.points, layout.size(layout.components)
    counts, noise = layout.read(result, "cell_size", *by).values.ravel(), result.attrs["rounding"]
    tested = "cell_slope" if "cell_slope" in result else "cell_mean"
    if "model_root" in result:
        dims, shape = (*points, *by, *layout.components), (1, layout.size(points), len(counts) * p)
        root = layout.read(result, "model_root", *dims, "model_mode").values.reshape(*shape, -1)
    else:
        dims, shape = (*by, *points, *layout.components), (len(counts), layout.size(points), p)
        sizes = layout.read(result, "pointwise_size", *by, *points).values.reshape(*shape[:2], 1, 1)
        root = layout.read(result, "cell_root", *dims, "whitened").values.reshape(*shape, -1)
        root = quotient(root, np.sqrt(sizes))
    if root.shape[2] != root.shape[3]:
        raise InputError("A region is about whole curves. Use the result with all its levels.")
    mean = layout.read(result, tested, *dims).values.reshape(shape)
    return layout, counts, Estimates(np.nan_to_num(mean), np.nan_to_num(root), counts.max(), noise)


def in_confidence_region(result: xr.Dataset, candidate: Values) -> xr.DataArray:
    """Ask whether values of the contrasts lie in their simultaneous confidence regions.

    A region holds every `null_value` that the test would not reject. After step-down, which has
    no regions of its own, the single-step regions are used.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph` or `gph`.
    candidate : float or xarray.DataArray
        As `null_value` in `mgph`.

    Returns
    -------
    xarray.DataArray
        True or False for each hypothesis.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), rng=1)
    >>> fdaxr.in_confidence_region(result, 0).values
    array([ True, False, False])
    """
    full = with_hypotheses(result)
    if full.attrs["method"] not in ("gph", "mgph"):
        raise InputError("Confidence regions come from fdaxr.mgph and fdaxr.gph. Run one of them.")
    kind = STATISTICS[full.attrs["statistic"]]
    if kind.clusters or (SAMPLERS[full.attrs["sampler"]].imposes_null and not kind.has_bands):
        raise InputError(
            "This result has no confidence region, as its clusters or its replicates depend on the "
            "null value. Use statistic='supremum', or test again with the candidate as "
            "`null_value`."
        )
    layout, counts, estimates = _stored_estimates(full)
    family = make_family(full["coefficients"], (), layout, counts, Notes())
    weights = layout.read(full, "weights", *layout.points).values
    weights = weights.reshape(layout.size(layout.across), -1)
    critical = full["region_critical_value"].transpose("hypothesis", *layout.across)
    order = pd.Index(family.names).get_indexer(full["hypothesis"].values)
    tested_at = layout.read(full, "pointwise", "hypothesis", *layout.points).values
    tested_at = np.isfinite(tested_at).reshape(len(order), -1)

    def statistic(null_value: Values, notes: Notes) -> Array:
        values = null_values(null_value, "candidate", family, layout)
        values = checked_null_values(values, "candidate", family, weights)
        observed = [observe(hypothesis, estimates, values) for hypothesis in family.hypotheses]
        warn_of_constants(family.names, observed, layout, weights, notes)
        found = [
            kind.of_data(tf, Domain(channel))
            for h, at in zip(order, tested_at, strict=True)
            for tf, channel in zip(
                (observed[h].pointwise * at).reshape(weights.shape), weights, strict=True
            )
        ]
        check_finite(np.array(found), "The statistic")
        return np.reshape(found, critical.shape)

    tested = full["statistic"].transpose(*critical.dims)
    if (order < 0).any() or not np.allclose(
        statistic(full["null_value"], Notes(quiet=True)), tested
    ):
        raise InputError(
            "A region is about whole curves and hypotheses. Use the result with all its points, "
            "levels and contrasts."
        )
    check_finite(critical.values, "A critical value")
    if isinstance(candidate, xr.DataArray) and "contrast" in candidate.indexes:
        others = set(result["contrast"].values.flat) - set(family.rows.names)
        candidate = candidate.drop_sel(contrast=list(others), errors="ignore")
    inside = critical >= statistic(candidate, Notes())
    gone = [dim for dim in inside.dims if dim not in result.dims]
    return inside.squeeze(gone, drop=True).rename("in_confidence_region")
