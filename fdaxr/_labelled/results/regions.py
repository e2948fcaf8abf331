"""Simultaneous confidence regions."""

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.fit.hypotheses import observe
from fdaxr._core.multiplicity import check_finite
from fdaxr._core.statistics import STATISTICS
from fdaxr._core.statistics.definition import Domain
from fdaxr._errors import InputError, Notes
from fdaxr._labelled.inputs.matching import Values
from fdaxr._labelled.questions.family import checked_null_values, make_family, null_values
from fdaxr._labelled.results.datasets import stored_cells
from fdaxr._labelled.results.summary import with_hypotheses
from fdaxr._labelled.stages.constants import warn_of_constants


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
    cells = stored_cells(full)
    layout, estimates = cells.layout, cells.estimates()
    family = make_family(full["coefficients"], (), layout, cells.counts, Notes())
    weights = layout.read(full, "weights", *layout.points).values
    weights = weights.reshape(layout.size(layout.across), -1)
    critical = full["region_critical_value"].transpose("hypothesis", *layout.across)
    order = pd.Index(family.names).get_indexer(full["hypothesis"].values)
    of_data = STATISTICS[full.attrs["statistic"]].of_data

    def statistic(null_value: Values, notes: Notes) -> Array:
        values = null_values(null_value, "candidate", family, layout)
        values = checked_null_values(values, "candidate", family, weights)
        observed = [observe(hypothesis, estimates, values) for hypothesis in family.hypotheses]
        warn_of_constants(family.names, observed, layout, weights, notes)
        found = [
            of_data(tf, Domain(channel))
            for h in order
            for tf, channel in zip(
                observed[h].pointwise.reshape(weights.shape), weights, strict=True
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
