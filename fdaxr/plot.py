"""Figures on matplotlib. Each function takes `ax` and returns the figure that it drew on."""

from typing import Any

import xarray as xr

from fdaxr._edges.figures import Figure
from fdaxr._edges.figures.canvas import MOST_PANELS
from fdaxr._edges.figures.decisions import (
    differences,
    maps,
    null_distribution,
    pointwise,
    power,
    pvalues,
)
from fdaxr._edges.figures.means import covariance, curves
from fdaxr._labelled.results.datasets import is_kind, stored_roles

__all__ = [
    "auto",
    "covariance",
    "curves",
    "differences",
    "maps",
    "null_distribution",
    "pointwise",
    "power",
    "pvalues",
]


def auto(data: xr.DataArray | xr.Dataset, **options: Any) -> Figure:
    """Draw the figure that suits an object. This is ``.fda.plot()``.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves and moments get `curves`, and power gets `power`. A result gets `pvalues` if it
        has more than 12 hypotheses, otherwise `maps` for surfaces or `differences`.
    **options
        Passed on to that function.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import fdaxr
    >>> len(fdaxr.mgph(fdaxr.simulate.demo(), rng=1).fda.plot().axes)
    3
    """
    if isinstance(data, xr.Dataset) and is_kind(data, "power"):
        return power(data, **options)
    if isinstance(data, xr.DataArray) or not is_kind(data, "result"):
        return curves(data, **options)
    if data["pvalue"].size > MOST_PANELS and "hypotheses" not in options:
        return pvalues(data, **options)
    domain = [dim for dim in stored_roles(data).dim if dim in data.dims]
    return (maps if len(domain) > 1 else differences)(data, **options)
