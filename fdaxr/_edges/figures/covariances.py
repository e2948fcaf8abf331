"""The covariance function of each group."""

import numpy as np
import xarray as xr

from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.figures.canvas import Where
from fdaxr._edges.figures.means import moments_for_figure, with_means
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.results.datasets import is_kind, stored_roles

_MOST_POINTS = 400  # along each side


def covariance(
    data: xr.DataArray | xr.Dataset, *, by: Names = "group", dim: Names = None, ax: Where = None
) -> Figure:
    """Draw each group's covariance function, on one colour scale.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Scalar curves, or their moments. Long curves are thinned to 400 points.
    by, dim, ax
        As in `curves`.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each group.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.plot.covariance(fdaxr.simulate.demo()).axes[0].get_title()
    'A'
    """
    summary = (
        with_means(data, by, dim)
        if isinstance(data, xr.Dataset)
        else moments_for_figure(data, by, dim)
    )
    roles = stored_roles(summary)
    if not is_kind(summary, "moments") or len(roles.dim + roles.across + roles.components) > 1:
        raise InputError(
            "Covariance surfaces take scalar curves or their moments. Select one component."
        )
    (time,) = roles.dim
    summary = summary.isel({time: slice(None, None, -(-summary.sizes[time] // _MOST_POINTS))})
    factor = summary["cell_factor"].transpose("mode", time, ...).values[:, :, 0]
    found = []
    for title, where in canvas.selections(summary, roles.by):
        cell = summary.isel(where)
        if cell["cell_size"] > 1:
            rows = factor[int(cell["cell_first_mode"]) :][: int(cell["cell_modes"])]
            loading = rows * cell["cell_root"].values.ravel()
            found.append((title, loading.T @ loading))
    sheet = canvas.panels(ax, len(found), (3.3, 3.0) if len(found) <= 6 else (2.6, 2.3))
    top = max(np.nanmax(np.abs(matrix)) for _, matrix in found)
    for panel, (title, matrix) in zip(sheet.axes, found, strict=True):
        x, y = canvas.ruler(panel, summary[time]), canvas.ruler(panel, summary[time], "y")
        values = y.spread(x.spread(matrix), 0)
        image = panel.pcolormesh(
            x.cell_edges, y.cell_edges, values, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True
        )
        canvas.titles(panel, title)
    canvas.colour_bar(sheet.axes, image, "covariance")
    return sheet.figure
