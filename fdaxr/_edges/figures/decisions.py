"""Figures of a test's statistics and p-values, and of power."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.figures.canvas import COLOURS, Canvas, Key, Where
from fdaxr._edges.figures.differences import shade, time_ruler
from fdaxr._edges.figures.parts import choose, for_drawing, marks_of_test
from fdaxr._edges.text.naming import cell_labels, p_equals
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.results.datasets import is_kind
from fdaxr._labelled.results.effects import block_rows, full_names, pair_in
from fdaxr._labelled.results.summary import pvalue_text, with_hypotheses

_MOST_CHANNELS = 40


def _panels(
    result: xr.Dataset, variable: str, hypotheses: Names, ax: Where
) -> tuple[Canvas, list[tuple[Axes, xr.Dataset]]]:
    """A titled panel, with its part of the result, for each hypothesis and channel."""
    result = for_drawing(result, variable)
    choices, total = choose(result, result["pvalue"].dims, hypotheses)
    sheet, spelled, found = canvas.panels(ax, len(choices)), full_names(result), []
    sheet.note_selection(total, "most significant")
    for panel, (title, index) in zip(sheet.axes, choices, strict=True):
        part = result.isel(index)
        name = part["hypothesis"].item()
        canvas.titles(
            panel,
            title.replace(name, spelled.get(name, name), 1)
            + f"\n{p_equals(float(part['pvalue']), result)}",
        )
        found.append((panel, part))
    return sheet, found


def pointwise(result: xr.Dataset, *, hypotheses: Names = None, ax: Where = None) -> Figure:
    """Draw the statistic at each point, with the critical value if that applies to points.

    Parameters
    ----------
    result, hypotheses, ax
        As in `differences`.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each hypothesis and channel.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), rng=1)
    >>> fdaxr.plot.pointwise(result, hypotheses="C - A").axes[0].get_ylabel()
    'pointwise statistic'
    """
    (sheet, found), key = _panels(result, "pointwise", hypotheses, ax), Key()
    for panel, part in found:
        ruler = time_ruler(panel, part)
        panel.plot(ruler.at, ruler.spread(part["pointwise"]), color=COLOURS[0], lw=1.5)
        lines = {"cluster-forming threshold": part["threshold"]} if "threshold" in part else {}
        if result.attrs["statistic"] == "supremum":
            lines["critical value"] = part.get("region_critical_value", part["critical_value"])
        key |= {
            name: panel.axhline(float(at), color=COLOURS[1], ls="--", lw=1.2)
            for name, at in lines.items()
        }
        key |= shade(panel, ruler, marks_of_test(part))
        panel.set_ylim(bottom=0)
        canvas.titles(panel, y="pointwise statistic")
    sheet.legend(key)
    return sheet.figure


def null_distribution(result: xr.Dataset, *, hypotheses: Names = None, ax: Where = None) -> Figure:
    """Draw each null distribution, with its critical value and the observed statistic.

    Parameters
    ----------
    result, hypotheses, ax
        As in `differences`.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each hypothesis and channel. The axis is logarithmic where the statistic
        lies far out.

    Examples
    --------
    >>> import fdaxr
    >>> len(fdaxr.plot.null_distribution(fdaxr.gph(fdaxr.simulate.demo(), rng=1)).axes)
    1
    """
    sheet, found = _panels(result, "null_distribution", hypotheses, ax)
    for panel, part in found:
        null, observed = part["null_distribution"].values, float(part["statistic"])
        critical = float(part["critical_value"])
        low, high = np.quantile(null, [0.001, 0.999])
        far = observed > 3 * high and low > 0
        bins = np.geomspace(low, high, 40) if far else np.linspace(0, max(high, critical) or 1, 50)
        panel.hist(null, list(bins), color="0.7")
        panel.set_xscale("log" if far else "linear")
        key: Key = {
            "critical value": panel.axvline(critical, color=COLOURS[1], ls="--", lw=1.5),
            "observed": panel.axvline(observed, color=COLOURS[0], lw=2),
        }
        canvas.titles(panel, x="statistic", y="replicates")
    sheet.legend(key)
    return sheet.figure


def pvalues(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """Draw the adjusted p-values of pairwise comparisons as a matrix. A star marks a rejection.

    Parameters
    ----------
    result, ax
        As in `differences`. Other hypotheses, and channels, are drawn as a grid of hypotheses
        by channel; of more than 40 channels, the most significant.

    Returns
    -------
    matplotlib.figure.Figure
        One panel.

    Examples
    --------
    >>> import fdaxr
    >>> figure = fdaxr.plot.pvalues(fdaxr.mgph(fdaxr.simulate.demo(), rng=1))
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['A', 'B']
    """
    result = with_hypotheses(result)
    found, alpha = result["pvalue"].transpose("hypothesis", ...).compute(), result.attrs["alpha"]
    spelled, blocks = full_names(result), block_rows(result)
    names = found["hypothesis"].values.tolist()
    rows, columns = (
        [spelled.get(name, name) for name in names],
        cell_labels(found.isel(hypothesis=0)),
    )
    matrix, across, down = found.values.reshape(len(rows), -1), "", ""
    pairs = [pair_in(blocks[name]) or () for name in names]
    if all(pairs) and len(set(map(frozenset, pairs))) == found.size:
        design = result["coefficients"].isel(contrast=0)
        cells, across = np.array(cell_labels(design), object), ", ".join(map(str, design.dims))
        (left, column), (right, row) = (
            np.unique(side, return_inverse=True) for side in np.sort(pairs).T
        )
        matrix = np.full((len(right), len(left)), np.nan)
        matrix[row, column] = found.values
        rows, columns, down = cells[right].tolist(), cells[left].tolist(), across
    elif len(columns) > _MOST_CHANNELS:
        across = f"the {_MOST_CHANNELS} most significant of {len(columns):,}"
        kept = np.sort(matrix.min(0).argsort(kind="stable")[:_MOST_CHANNELS])
        matrix, columns = matrix[:, kept], [columns[i] for i in kept]
    width = 2.4 + 0.08 * max(map(len, rows)) + 0.25 * len(columns)
    sheet = canvas.panels(ax, 1, tuple(np.clip([width, 1.5 + 0.27 * len(rows)], [5.2, 3.2], 14)))
    (panel,), floor = sheet.axes, min(alpha / 50, 1e-3)
    image = panel.imshow(
        matrix.clip(floor), cmap="Blues_r", norm=LogNorm(floor, 1.5), aspect="auto"
    )
    canvas.colour_bar([panel], image, f"adjusted p-value (* at most {alpha:g})").ax.set_ylim(top=1)
    upright = len(columns) * max(map(len, columns)) > 40
    panel.set_xticks(range(len(columns)), columns, parse_math=False, rotation=90 * upright)
    panel.set_yticks(range(len(rows)), rows, parse_math=False)
    canvas.titles(panel, "", across, down)
    for i, j in np.argwhere(~np.isnan(matrix)):
        text = pvalue_text(matrix[i, j], result) * (len(columns) <= 5) + "*" * int(
            matrix[i, j] <= alpha
        )
        colour = "white" if matrix[i, j] < np.sqrt(floor) / 2 else "black"
        panel.text(j, i, text, ha="center", va="center", color=colour, fontsize="small")
    return sheet.figure


def power(result: xr.Dataset, *, ax: Where = None) -> Figure:
    """Draw power against sample size, with two standard errors and a line at 80%.

    Parameters
    ----------
    result : xarray.Dataset
        From `fdaxr.power`. Of more than 12 hypotheses, only "any" and "all" are drawn.
    ax : Axes, array of Axes, Figure or SubFigure, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each method.

    Examples
    --------
    >>> import fdaxr
    >>> plan = fdaxr.power(fdaxr.simulate.demo(), n=[5, 10], n_simulations=20, rng=1)
    >>> fdaxr.plot.power(plan).axes[0].get_ylabel()
    'power'
    """
    if not is_kind(result, "power"):
        raise InputError("This figure takes the result of fdaxr.power.")
    choices = canvas.selections(result, ["method"] * ("method" in result.dims))
    sheet = canvas.panels(ax, len(choices))
    for panel, (title, where) in zip(sheet.axes, choices, strict=True):
        part = result.isel(where)
        each = canvas.selections(part, [str(dim) for dim in part["power"].dims if dim != "n"])
        shown = [(name, "power", at) for name, at in each] * (len(each) <= canvas.MOST_PANELS)
        shown += [("any", "power_any", {}), ("all", "power_all", {})] * (len(each) > 1)
        key: Key = {}
        for number, (label, name, at) in enumerate(shown):
            rate, error = part[name].isel(at), 2 * part[f"{name}_error"].isel(at)
            key[label] = panel.errorbar(
                part["n"], rate, error, marker="o", ms=3.5, **canvas.line_style(number)
            ).lines[0]
        panel.axhline(0.8, color="0.5", lw=0.8, ls=":")
        panel.set_ylim(0, 1.03)
        canvas.titles(panel, title, "subjects or curves per cell (n)", "power")
    sheet.legend(key)
    return sheet.figure
