"""Figures of the estimated contrasts."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.figures.canvas import COLOURS, Key, Ruler, Where
from fdaxr._edges.figures.fields import draw_field, hatch_swatch, symmetric_limits
from fdaxr._edges.figures.parts import (
    Marks,
    choose,
    estimate_title,
    for_drawing,
    joint_note,
    marks_of_row,
    marks_of_test,
    title_of_row,
)
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.results.datasets import stored_roles
from fdaxr._labelled.results.stretches import require_bands


def time_ruler(ax: Axes, part: xr.Dataset) -> Ruler:
    """Label the x axis with the only dimension of the domain."""
    domain = [dim for dim in stored_roles(part).dim if dim in part.dims]
    if len(domain) != 1:
        raise InputError("This figure takes curves. For surfaces, use fdaxr.plot.maps.")
    ax.margins(x=0)
    return canvas.ruler(ax, part[domain[0]])


def shade(ax: Axes, ruler: Ruler, marks: Marks, *, as_bar: bool = False) -> Key:
    """Shade the marked points, each as far as half way to its neighbours."""
    key, style = (
        Key(),
        {"color": "0.35", "ymax": 0.03}
        if as_bar
        else {"color": COLOURS[4], "alpha": 0.25, "zorder": 0},
    )
    if marks.points is not None:
        marked, edges = ruler.spread(marks.points) == 1, ruler.edges
        for start, stop in np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(
            -1, 2
        ):
            key["joint test: " * as_bar + marks.meaning] = ax.axvspan(
                edges[start], edges[stop], lw=0, **cast(dict[str, Any], style)
            )
    return key


def draw_difference(ax: Axes, part: xr.Dataset, bands: bool = True) -> Key:
    """One contrast against its null value."""
    ruler, key = time_ruler(ax, part), Key()
    (null,) = ax.plot(ruler.at, ruler.spread(part["null_value"]), color="0.3", lw=0.8)
    (key["estimate"],) = ax.plot(ruler.at, ruler.spread(part["estimate"]), color="black", lw=1.4)
    if part["null_value"].any():
        key["null value"] = null
    if "lower" in part and bands:
        name = f"{100 * (1 - part.attrs['alpha']):g}% simultaneous band"
        low, high = ruler.spread(part["lower"]), ruler.spread(part["upper"])
        key[name] = ax.fill_between(ruler.at, low, high, color="0.3", alpha=0.22, lw=0)
    if part["joint"] and "lower" not in part:
        return key | shade(ax, ruler, marks_of_test(part), as_bar=True)
    return key | shade(ax, ruler, marks_of_row(part))


def differences(
    result: xr.Dataset, *, hypotheses: Names = None, bands: bool | None = None, ax: Where = None
) -> Figure:
    """Draw each contrast's estimate against its null value.

    With the supremum, the simultaneous band is drawn and the stretches that differ are shaded.
    In a joint test of several rows or components, a panel is shaded only where its own band
    excludes the null value. An effect of factors with two levels is drawn once, as the whole
    difference between the levels.

    Parameters
    ----------
    result : xarray.Dataset
        From `fdaxr.mgph`, `fdaxr.gph` or `fdaxr.fanova`.
    hypotheses : str or list of str, optional
        Which to draw. Of more than 12 panels, the most significant are drawn.
    bands : bool, optional
        Whether to draw the bands. The default draws them if the result has them.
    ax : Axes, array of Axes, Figure or SubFigure, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each contrast, component and channel.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), statistic="supremum", rng=1)
    >>> len(fdaxr.plot.differences(result).axes)
    3
    """
    result = for_drawing(result)
    if bands:
        require_bands(result)
    domain = stored_roles(result).dim
    choices, total = choose(
        result, [dim for dim in result["estimate"].dims if dim not in domain], hypotheses
    )
    sheet, key, parts = (
        canvas.panels(ax, len(choices)),
        Key(),
        [result.isel(c.positions) for c in choices],
    )
    sheet.note_selection(total, "most significant")
    for panel, choice, part in zip(sheet.axes, choices, parts, strict=True):
        key |= draw_difference(panel, part, bands is not False)
        canvas.titles(panel, title_of_row(choice.title, part), y=estimate_title(result))
    canvas.share_y(sheet.axes, canvas.sharing(choices, canvas.unlike_dims(result)))
    sheet.legend(key, joint_note(parts))
    return sheet.figure


def draw_maps(axes: Sequence[Axes], parts: Sequence[xr.Dataset], variable: str, title: str) -> Key:
    """Some contrasts on one colour scale."""
    limits, key = symmetric_limits(part[variable] for part in parts), Key()
    for panel, part in zip(axes, parts, strict=True):
        marks, field = marks_of_row(part), part[variable]
        field = field.transpose(..., "time") if "time" in field.dims else field
        marked = (
            None
            if marks.points is None
            else marks.points.broadcast_like(field).transpose(*field.dims).values
        )
        image = draw_field(panel, field, limits, "RdBu_r", marked)
        key |= {} if marked is None else {marks.meaning: hatch_swatch()}
    canvas.colour_bar(axes, image, title)
    return key


def maps(result: xr.Dataset, *, hypotheses: Names = None, ax: Where = None) -> Figure:
    """Map each contrast's estimate over a surface, or over channels and time.

    Where it differs is hatched. Maps in the same units share a colour scale. Channels that seem to
    be in different units are shown as effect sizes.

    Parameters
    ----------
    result, hypotheses, ax
        As in `differences`. The domain has two dimensions, or one beside `across` or
        `components`. Masked points are grey.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each contrast, component and channel.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.simulate.demo()[:, :100].coarsen(time=10).construct(time=("lat", "lon"))
    >>> fdaxr.plot.maps(fdaxr.mgph(x, dim=["lat", "lon"], rng=1)).axes[0].get_xlabel()
    'lon'
    """
    result = for_drawing(result)
    roles, dims = stored_roles(result), result["estimate"].dims
    drawn = [dim for dim in roles.dim if dim in dims]
    drawn += [dim for dim in (*roles.across, *roles.components) if dim in dims][
        : max(2 - len(drawn), 0)
    ]
    choices, total = choose(result, [dim for dim in dims if dim not in drawn], hypotheses)
    sheet, key, unlike = (
        canvas.panels(ax, len(choices), (4.6, 3.4)),
        Key(),
        canvas.unlike_dims(result),
    )
    sheet.note_selection(total, "most significant")
    parts = [result.isel(choice.positions) for choice in choices]
    shown = (
        ("effect_size", "effect size")
        if set(unlike) & set(drawn)
        else ("estimate", estimate_title(result))
    )
    for group in canvas.sharing(choices, unlike):
        key |= draw_maps([sheet.axes[i] for i in group], [parts[i] for i in group], *shown)
    for panel, choice, part in zip(sheet.axes, choices, parts, strict=True):
        canvas.titles(panel, title_of_row(choice.title, part))
    sheet.legend(key, joint_note(parts))
    return sheet.figure
