"""Figures on matplotlib. Each function takes `ax` and returns the figure that it drew on."""

from typing import Any

import xarray as xr

from fdaxr._edges.figures import Figure
from fdaxr._edges.figures.canvas import MOST_PANELS
from fdaxr._edges.figures.covariances import covariance
from fdaxr._edges.figures.decisions import null_distribution, pointwise, power, pvalues
from fdaxr._edges.figures.differences import differences, maps
from fdaxr._edges.figures.means import curves
from fdaxr._edges.figures.overview import overview
from fdaxr._labelled.results.datasets import is_kind, stored_roles

__all__ = [
    "auto",
    "covariance",
    "curves",
    "differences",
    "maps",
    "null_distribution",
    "overview",
    "pointwise",
    "power",
    "pvalues",
]


def auto(data: xr.DataArray | xr.Dataset, **options: Any) -> Figure:
    """Draw the figure that suits an object. This is ``.fda.plot()``.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves and moments get `curves`, and power gets `power`. A result gets `maps` for
        surfaces and for more than 6 channels, `pvalues` if it has more than 12 hypotheses, and
        otherwise `differences`.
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
    roles = stored_roles(data)
    domain, channels = (
        [dim for dim in dims if dim in data.dims] for dims in (roles.dim, roles.across)
    )
    if len(domain) == len(channels) == 1 and data.sizes[channels[0]] > 6 and "bands" not in options:
        return maps(data, **options)
    if data["pvalue"].size > MOST_PANELS and "hypotheses" not in options:
        return pvalues(data, **options)
    return (maps if len(domain) > 1 else differences)(data, **options)
