"""Figures of the mean curves."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fdaxr._core.arrays import Array
from fdaxr._core.fit.cell_means import Marginals
from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.figures.canvas import Key, Selection, Where
from fdaxr._edges.figures.fields import draw_field
from fdaxr._edges.text.naming import axis_title, cell_labels
from fdaxr._errors import DependenceWarning, InputError
from fdaxr._graph.scan import split_cells
from fdaxr._graph.tasks import computed
from fdaxr._labelled.inputs.arranging import arrange, check_curves
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.inputs.layout import Roles, factor_names, with_factor_names
from fdaxr._labelled.procedures.moments import moments
from fdaxr._labelled.questions.roles import WITHIN
from fdaxr._labelled.results.datasets import Cells, cell_variables, sort_points, stored_roles

_MOST_CURVES = 150


def _roles(data: xr.DataArray, by: Names, dim: Names) -> Roles:
    """Every further dimension is taken as channels."""
    named = () if by == "group" and by not in data.coords else factor_names(by)
    factors = tuple(
        name for name in named if name not in data.dims or not data.get_index(name).is_unique
    )
    known = factors and factors[0] in data.coords
    curve = (
        data[factors[0]].dims if known else ("curve",) if "curve" in data.dims else data.dims[:1]
    )
    rest = [str(name) for name in data.dims if name not in curve]
    domain = as_names(dim, "dim") or (("time",) if "time" in rest else tuple(rest))
    return Roles(factors, domain, (), tuple(name for name in rest if name not in domain))


def moments_for_figure(data: object, by: Names, dim: Names) -> xr.Dataset:
    """Nothing is tested, so curves may share a subject."""
    data = with_factor_names(check_curves(data))
    with warnings.catch_warnings(action="ignore", category=DependenceWarning):
        return moments(data, **vars(_roles(data, by, dim)), nan_policy="omit")


def _means_despite_gaps(data: xr.DataArray, roles: Roles) -> xr.Dataset:
    curves = arrange(data, roles)
    values, layout = np.ma.masked_invalid(curves.values), curves.layout
    marginals = Marginals.empty(len(curves.counts), *values.shape[1:])
    for cell, rows in split_cells(values, curves.members.in_memory()).items():
        marginals.mean[cell] = np.ma.filled(rows.mean(0), np.nan)
        marginals.root[cell, ..., 0] = np.ma.filled(rows.std(0, ddof=1), np.nan)
    cells = Cells(
        layout, curves.counts, marginals, np.ones(values.shape[1], bool), 0, curves.quantity
    )
    return xr.Dataset(cell_variables(cells), layout.coords(), layout.attrs())


def with_means(data: object, by: Names, dim: Names) -> xr.Dataset:
    """Moments or a result with their points in order; or the like, from curves."""
    if isinstance(data, xr.Dataset) and "kind" in data.attrs:
        if "cell_variance" not in data:
            raise InputError("This figure takes curves, their moments or the result of a test.")
        return sort_points(data).transpose(*stored_roles(data).by, ..., missing_dims="ignore")
    curves = with_factor_names(check_curves(data))
    if curves.chunks is None and curves.isnull().any():
        return _means_despite_gaps(curves, _roles(curves, by, dim))
    return moments_for_figure(curves, by, dim)


def overlaid(summary: xr.Dataset, by: Names = None) -> list[str]:
    """The dimensions whose labels are lines in one panel: the factors, and paired conditions."""
    roles = stored_roles(summary)
    compared = (
        *as_names(by, "by"),
        *(summary["coefficients"].dims if "coefficients" in summary else ()),
    )
    further = (dim for dim in (*roles.components, *roles.across) if dim in summary.dims)
    conditions = [dim for dim in further if dim in compared or WITHIN in summary[dim].attrs]
    return [dim for dim in roles.by if dim in summary.dims] + conditions


def separation(summary: xr.Dataset, lines: Sequence[str], choices: list[Selection]) -> list[float]:
    """How much the means differ in each panel: by the test if there was one."""
    if "standard_error" in summary:
        score = abs(summary["estimate"] - summary["null_value"]) / summary["standard_error"].where(
            summary["standard_error"] > 0
        )
    else:
        variance = summary["cell_variance"].mean(lines)
        score = (
            summary["cell_mean"].max(lines) - summary["cell_mean"].min(lines)
        ) ** 2 / variance.where(variance > 0)
    score = score.fillna(0)
    return [float(score.isel(choice.positions, missing_dims="ignore").max()) for choice in choices]


def _mean_title(mean: xr.DataArray) -> str:
    return f"mean {axis_title(mean).removeprefix('value').strip()}".strip()


def draw_means(
    ax: Axes, part: xr.Dataset, lines: Sequence[str], examples: Mapping[int, Array] | None = None
) -> Key:
    """One panel. A line without `examples` (curves, points) gets one standard deviation."""
    mean, variance = (part[name].transpose(*lines, ...) for name in ("cell_mean", "cell_variance"))
    ruler, first = canvas.ruler(ax, mean[mean.dims[-1]]), mean.isel({mean.dims[-1]: 0})
    sizes = (
        part.get("cell_subjects", part["cell_size"])
        .broadcast_like(first)
        .transpose(*lines)
        .values.ravel()
    )
    centres, spreads = (
        ruler.spread(np.asarray(v).reshape(len(sizes), -1)) for v in (mean, np.sqrt(variance))
    )
    names, cells, key = cell_labels(first), np.flatnonzero(sizes), Key()
    crowded = len(cells) > len(canvas.COLOURS)
    for number, cell in enumerate(cells):
        style = canvas.line_style(number)
        if examples and not crowded:
            ax.plot(
                ruler.at,
                ruler.spread(examples[int(cell)]).T,
                color=style["color"],
                lw=0.5,
                alpha=0.2,
            )
        elif not crowded:
            low, high = centres[cell] - spreads[cell], centres[cell] + spreads[cell]
            ax.fill_between(ruler.at, low, high, color=style["color"], alpha=0.15, lw=0)
        (key[f"{names[cell]} (n = {sizes[cell]:,})"],) = ax.plot(
            ruler.at, centres[cell], lw=1.2 if crowded else 1.7, zorder=3, **style
        )
    if not examples and not crowded:
        key["± 1 SD"] = Patch(color=canvas.COLOURS[0], alpha=0.15, lw=0)
    ax.margins(x=0)
    canvas.titles(
        ax,
        y="adjusted " * bool(part.attrs.get("covariates")) + _mean_title(part["cell_mean"]),
    )
    return key


def _examples(data: xr.DataArray, summary: xr.Dataset, lines: Sequence[str]) -> xr.DataArray | None:
    """A few curves of each cell, as (*factors, example, ...)."""
    roles, cells = stored_roles(summary), int((summary["cell_size"] > 0).sum())
    count = cells * math.prod(summary.sizes[dim] for dim in lines if dim not in roles.by)
    if count > len(canvas.COLOURS):
        return None
    curves = arrange(data, roles)
    codes, layout, most = curves.members.in_memory(), curves.layout, _MOST_CURVES // max(count, 3)
    values = np.full((len(curves.counts), most, curves.values.shape[1]), np.nan)
    for cell in np.flatnonzero(curves.counts):
        rows = np.flatnonzero(codes == cell)[:most]
        values[cell, : len(rows)] = computed(curves.values[rows])[:, :, 0]
    values = values[:, : curves.counts.max()]
    shape = (*layout.shape(roles.by), -1, *layout.shape(layout.points))
    return xr.DataArray(values.reshape(shape), dims=(*roles.by, "_example", *layout.points))


def curves(
    data: xr.DataArray | xr.Dataset, *, by: Names = "group", dim: Names = None, ax: Where = None
) -> Figure:
    """Draw each group's mean over some of its curves. For surfaces, map each group's mean.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves; or moments or a result, whose means are drawn with one standard deviation. With
        more than 7 groups only the means are drawn.
    by, dim : str or list of str
        As in `fdaxr.mgph`. Paired conditions, and a dimension that is named in `by`, are drawn
        over one another. Each label of a further dimension gets a panel; of more than 12, those in
        which the means differ most.
    ax : Axes, array of Axes, Figure or SubFigure, optional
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
    summary = with_means(data, by, dim)
    roles, lines = stored_roles(summary), overlaid(summary, by)
    if sum(name in summary.dims for name in roles.dim) > 1:
        return _mean_maps(summary, lines, ax)
    extra = [
        name
        for name in roles.across + roles.components
        if name in summary.dims and name not in lines
    ]
    every = canvas.selections(summary, extra)
    choices = canvas.best(every, separation(summary, lines, every)) if extra else every
    sheet = canvas.panels(ax, len(choices))
    sheet.note_selection(len(every), "most different")
    examples = _examples(data, summary, lines) if isinstance(data, xr.DataArray) else None
    for panel, (title, index) in zip(sheet.axes, choices, strict=True):
        shown = None
        if examples is not None:
            values = examples.isel(index).transpose(*lines, ...).values
            shown = dict(enumerate(values.reshape(-1, *values.shape[-2:])))
        key = draw_means(panel, summary.isel(index), lines, shown)
        canvas.titles(panel, title)
    canvas.share_y(sheet.axes, canvas.sharing(choices, canvas.unlike_dims(summary, lines)))
    sheet.legend(key, ", ".join(lines))
    return sheet.figure


def _mean_maps(summary: xr.Dataset, lines: Sequence[str], ax: Where) -> Figure:
    mean = summary["cell_mean"]
    every = canvas.selections(
        mean, [name for name in mean.dims if name not in stored_roles(summary).dim]
    )
    choices = canvas.best(every, separation(summary, lines, every))
    sheet = canvas.panels(ax, len(choices), (4.0, 3.1))
    sheet.note_selection(len(every), "most different")
    for group in canvas.sharing(choices, canvas.unlike_dims(summary, lines)):
        draw_mean_maps([sheet.axes[i] for i in group], mean, [choices[i] for i in group])
    return sheet.figure


def draw_mean_maps(axes: Sequence[Axes], mean: xr.DataArray, choices: Sequence[Selection]) -> None:
    """On one colour scale."""
    mean = mean.transpose(..., "time") if "time" in mean.dims else mean
    fields = [mean.isel(choice.positions) for choice in choices]
    limits = float(np.nanmin(fields)), float(np.nanmax(fields))
    for panel, field, choice in zip(axes, fields, choices, strict=True):
        image = draw_field(panel, field, limits, "viridis")
        canvas.titles(panel, choice.title)
    canvas.colour_bar(axes, image, _mean_title(mean))
