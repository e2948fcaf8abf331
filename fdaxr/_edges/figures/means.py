"""Figures of the curves themselves."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.text.wording import axis_title, cell_labels
from fdaxr._errors import DependenceWarning, InputError
from fdaxr._graph.tasks import computed
from fdaxr._labelled.inputs.arranging import arrange
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.procedures.moments import moments
from fdaxr._labelled.results.datasets import is_kind, sort_points, stored_roles

_MOST_CURVES = 150
_MOST_POINTS = 400  # along each side of a covariance surface


def _summarise(data: Any, by: Names, dim: Names) -> tuple[xr.Dataset, Roles]:
    """Moments of curves, with every further dimension as panels."""
    if isinstance(data, xr.Dataset):
        if "cell_variance" not in data:
            raise InputError("This figure takes curves, their moments or the result of a test.")
        roles = stored_roles(data)
        return sort_points(data).transpose(*roles.by, ..., missing_dims="ignore"), roles
    if not isinstance(data, xr.DataArray):
        raise InputError("This figure takes labelled curves. Make them with fdaxr.curves.")
    factors = () if by == "group" and by not in data.coords else as_names(by, "by")
    curve = data[factors[0]].dims if factors and factors[0] in data.coords else data.dims[:1]
    rest = [str(name) for name in data.dims if name not in curve]
    domain = as_names(dim, "dim") or (("time",) if "time" in rest else tuple(rest))
    across = [name for name in rest if name not in domain]
    with warnings.catch_warnings(action="ignore", category=DependenceWarning):  # Nothing is tested.
        summary = moments(data, by=factors, dim=domain, across=across, nan_policy="omit")
    return summary, stored_roles(summary)


def curves(
    data: xr.DataArray | xr.Dataset, *, by: Names = "group", dim: Names = None, ax: Any = None
) -> Figure:
    """Draw each group's mean over some of its curves. For surfaces, map each group's mean.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves; or moments or a result, whose means are drawn with one standard deviation. With
        more than 7 groups only the means are drawn.
    by, dim : str or list of str
        As in `fdaxr.mgph`. Each label of a further dimension gets a panel.
    ax : Axes, array of Axes or Figure, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.plot.curves(fdaxr.simulate.demo()).axes[0].get_xlabel()
    'gait cycle [%]'
    """
    summary, roles = _summarise(data, by, dim)
    if len(roles.dim) > 1:
        return _mean_maps(summary, roles, ax)
    extra = [name for name in roles.across + roles.components if name in summary.dims]
    choices = canvas.selections(summary, extra)
    figure, axes = canvas.panels(ax, min(len(choices), canvas.MOST_PANELS))
    canvas.note_selection(figure, len(axes), len(choices))
    sizes, names = summary["cell_size"].values.ravel(), cell_labels(summary["cell_size"])
    cells = np.flatnonzero(sizes)
    crowded, examples = len(cells) > len(canvas.COLOURS), {}
    if isinstance(data, xr.DataArray) and not crowded:
        arranged = arrange(data, roles)
        for cell in cells:
            rows = np.flatnonzero(arranged.members.in_memory() == cell)[
                : _MOST_CURVES // max(len(cells), 3)
            ]
            examples[cell] = computed(arranged.values[rows]).reshape(len(rows), len(choices), -1)

    for panel, (own, (title, where)) in enumerate(zip(axes, choices, strict=False)):
        t, lines = canvas.abscissa(own, summary[roles.dim[0]]), []
        mean, variance = (
            summary[name].isel(where).transpose(*roles.by, ...).values.reshape(len(sizes), -1)
            for name in ("cell_mean", "cell_variance")
        )
        for number, cell in enumerate(cells):
            style = canvas.line_style(number)
            if examples:
                own.plot(t, examples[cell][:, panel].T, color=style["color"], lw=0.5, alpha=0.2)
            elif not crowded:
                band = mean[cell] + np.multiply.outer([-1, 1], np.sqrt(variance[cell]))
                own.fill_between(t, *band, color=style["color"], alpha=0.15, lw=0)
            lines += own.plot(t, mean[cell], lw=1.3 if crowded else 2.2, zorder=3, **style)
        canvas.titles(own, title, y=axis_title(summary["cell_mean"]))
    labels = [f"{names[cell]} (n = {sizes[cell]:,})" for cell in cells]
    canvas.legend(axes, lines, labels, ", ".join(roles.by))
    return figure


def surface(ax: Any, field: xr.DataArray, title: str, **options: Any) -> tuple[Any, Any]:
    """Draw a two-dimensional array with its colour bar, and give its positions."""
    if field.ndim != 2:
        raise InputError("A map takes a domain of two dimensions. Select a slice of the others.")
    y, x = (canvas.abscissa(ax, field[dim], way) for dim, way in zip(field.dims, "yx", strict=True))
    ax.set_facecolor("0.8")
    image = ax.pcolormesh(x, y, field.values, shading="nearest", rasterized=True, **options)
    canvas.colour_bar(ax, image, title)
    return x, y


def _mean_maps(summary: xr.Dataset, roles: Roles, ax: Any) -> Figure:
    mean = summary["cell_mean"]
    choices = canvas.selections(mean, [str(name) for name in mean.dims if name not in roles.dim])
    figure, axes = canvas.panels(ax, min(len(choices), canvas.MOST_PANELS), (4.2, 3.2))
    canvas.note_selection(figure, len(axes), len(choices))
    limits = {"vmin": float(mean.min()), "vmax": float(mean.max())}
    for own, (title, where) in zip(axes, choices, strict=False):
        surface(own, mean.isel(where), f"mean {axis_title(mean)}", cmap="viridis", **limits)
        canvas.titles(own, title)
    return figure


def covariance(
    data: xr.DataArray | xr.Dataset, *, by: Names = "group", dim: Names = None, ax: Any = None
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
    summary, roles = _summarise(data, by, dim)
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
            own = factor[int(cell["cell_first_mode"]) :][: int(cell["cell_modes"])]
            loading = own * cell["cell_root"].values.ravel()
            found.append((title, loading.T @ loading))
    figure, axes = canvas.panels(ax, len(found), (3.3, 3.0) if len(found) <= 6 else (2.6, 2.3))
    top = max(np.nanmax(np.abs(matrix)) for _, matrix in found)
    for own, (title, matrix) in zip(axes, found, strict=True):
        x, y = (canvas.abscissa(own, summary[time], way) for way in "xy")
        image = own.pcolormesh(x, y, matrix, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
        canvas.titles(own, title)
    figure.colorbar(image, ax=axes, label="covariance", shrink=1 if len(found) <= 3 else 0.6)
    return figure
