"""Figures of a test's result."""

from typing import Any

import numpy as np
import xarray as xr

from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.figures.canvas import COLOURS
from fdaxr._edges.figures.means import surface
from fdaxr._edges.text.wording import axis_title, cell_labels, pair_of
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.results.datasets import is_kind, sort_points, stored_roles
from fdaxr._labelled.results.stretches import require_bands
from fdaxr._labelled.results.summary import pvalue_text, with_hypotheses


def _panels(
    result: xr.Dataset, variable: str, hypotheses: Names, ax: Any, size: Any = None
) -> tuple[Figure, list[tuple[Any, xr.Dataset]]]:
    """A titled panel, with its part of the result, for each curve or map of a variable."""
    result = sort_points(with_hypotheses(result))
    if variable not in result:
        raise InputError(f"A result of {result.attrs['method']} has no {variable} to draw.")
    domain = stored_roles(result).dim
    dims = [str(dim) for dim in result[variable].dims if dim not in (*domain, "replicate")]
    result = result.drop_vars({"null_distribution"} - {variable}, errors="ignore").compute()
    choices, total = canvas.most_significant(result, canvas.selections(result, dims), hypotheses)
    figure, axes = canvas.panels(ax, len(choices), size)
    canvas.note_selection(figure, len(axes), total, "most significant")
    found = []
    for own, (title, where) in zip(axes, choices, strict=True):
        part = result.isel(where)
        shown = pvalue_text(float(part["pvalue"]), result)
        whose = (
            ""
            if "contrast" not in where or part["block"] == part["contrast"]
            else f"{part['block'].item()}: "
        )
        canvas.titles(own, f"{title}\n{whose}p {shown if shown.startswith('<') else '= ' + shown}")
        found.append((own, part))
    return figure, found


def _time(ax: Any, result: xr.Dataset) -> Any:
    domain = [dim for dim in stored_roles(result).dim if dim in result.dims]
    if len(domain) != 1:
        raise InputError("This figure takes curves. For surfaces, use fdaxr.plot.maps.")
    return canvas.abscissa(ax, result[domain[0]])


def _shade(ax: Any, t: Any, part: xr.Dataset) -> None:
    """Shade the significant points, each as far as half way to its neighbours."""
    if "pointwise_pvalue" in part:
        edges = np.concatenate([t[:1], t[:-1] + (t[1:] - t[:-1]) / 2, t[-1:]])
        significant = part["pointwise_pvalue"].values <= part.attrs["alpha"]
        for start, stop in np.flatnonzero(np.diff(significant, prepend=0, append=0)).reshape(-1, 2):
            ax.axvspan(edges[start], edges[stop], color=COLOURS[4], alpha=0.25, lw=0, zorder=0)


def differences(
    result: xr.Dataset, *, hypotheses: Names = None, bands: bool | None = None, ax: Any = None
) -> Figure:
    """Draw each contrast's estimate against its null value.

    With the supremum, the simultaneous band is drawn and the stretches that differ are shaded.
    Shading belongs to the whole hypothesis, so all its rows and components share it.

    Parameters
    ----------
    result : xarray.Dataset
        From `fdaxr.mgph`, `fdaxr.gph` or `fdaxr.fanova`.
    hypotheses : str or list of str, optional
        Which to draw. Of more than 12 panels, the most significant are drawn.
    bands : bool, optional
        Whether to draw the bands. The default draws them if the result has them.
    ax : Axes, array of Axes or Figure, optional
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
    if bands:
        require_bands(with_hypotheses(result))
    figure, found = _panels(result, "estimate", hypotheses, ax)
    for own, part in found:
        t = _time(own, part)
        own.plot(t, part["null_value"], color="0.3", lw=0.8)
        own.plot(t, part["estimate"], color=COLOURS[0], lw=1.8)
        if "lower" in part and bands is not False:
            own.fill_between(t, part["lower"], part["upper"], color=COLOURS[0], alpha=0.2, lw=0)
        _shade(own, t, part)
        own.margins(x=0)
        canvas.titles(own, y=f"contrast in {axis_title(part['estimate'])}")
    if not stored_roles(result).components:  # Components may have different units.
        limits = np.array([own.get_ylim() for own, _ in found])
        for own, _ in found:
            own.set_ylim(limits.min(), limits.max())
    return figure


def pointwise(result: xr.Dataset, *, hypotheses: Names = None, ax: Any = None) -> Figure:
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
    figure, found = _panels(result, "pointwise", hypotheses, ax)
    for own, part in found:
        t = _time(own, part)
        own.plot(t, part["pointwise"], color=COLOURS[0], lw=1.5)
        if result.attrs["statistic"] == "supremum":
            critical = part.get("region_critical_value", part["critical_value"])
            line = own.axhline(float(critical), color=COLOURS[1], ls="--", lw=1.2)
            if own is found[-1][0]:
                canvas.legend([panel for panel, _ in found], [line], ["critical value"])
        _shade(own, t, part)
        own.margins(x=0)
        own.set_ylim(bottom=0)
        canvas.titles(own, y="pointwise statistic")
    return figure


def null_distribution(result: xr.Dataset, *, hypotheses: Names = None, ax: Any = None) -> Figure:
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
    figure, found = _panels(result, "null_distribution", hypotheses, ax)
    for own, part in found:
        null, observed = part["null_distribution"].values, float(part["statistic"])
        critical = float(part["critical_value"])
        low, high = np.quantile(null, [0.001, 0.999])
        far = observed > 3 * high and low > 0
        bins = np.geomspace(low, high, 40) if far else np.linspace(0, max(high, critical) or 1, 50)
        own.hist(null, bins, color="0.7")
        own.set_xscale("log" if far else "linear")
        lines = [
            own.axvline(critical, color=COLOURS[1], ls="--", lw=1.5),
            own.axvline(observed, color=COLOURS[0], lw=2),
        ]
        canvas.titles(own, x="statistic", y="replicates")
    canvas.legend([own for own, _ in found], lines, ["critical value", "observed"])
    return figure


def maps(result: xr.Dataset, *, hypotheses: Names = None, ax: Any = None) -> Figure:
    """Map each contrast's estimate over a surface. With the supremum, outline where it differs.

    Parameters
    ----------
    result, hypotheses, ax
        As in `differences`. The domain has two dimensions; masked points are grey.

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
    figure, found = _panels(result, "estimate", hypotheses, ax, (4.6, 3.4))
    for own, part in found:
        top = float(abs(part["estimate"]).max()) or 1
        title = f"contrast in {axis_title(part['estimate'])}"
        x, y = surface(own, part["estimate"], title, cmap="RdBu_r", vmin=-top, vmax=top)
        if "pointwise_pvalue" in part:
            significant = part["pointwise_pvalue"].values <= result.attrs["alpha"]
            if significant.any() and min(significant.shape) > 1:
                own.contour(x, y, significant, [0.5], colors="black", linewidths=1.2)
    return figure


def is_pairwise(result: xr.Dataset) -> bool:
    """Whether every hypothesis compares its own pair of cells, in one channel."""
    pairs = [pair_of(result, name) for name in result["hypothesis"].values]
    distinct = len({frozenset(pair or ()) for pair in pairs}) == len(pairs)
    return all(pairs) and distinct and result["pvalue"].size == len(pairs)


def pvalues(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """Draw the adjusted p-values of pairwise comparisons as a matrix. A star marks a rejection.

    Parameters
    ----------
    result, ax
        As in `differences`. Other hypotheses, and channels, are drawn as a grid of hypotheses
        by channel.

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
    from matplotlib.colors import LogNorm

    result = with_hypotheses(result)
    found, alpha = result["pvalue"].transpose("hypothesis", ...).compute(), result.attrs["alpha"]
    rows, columns = found["hypothesis"].values.tolist(), cell_labels(found.isel(hypothesis=0))
    matrix, factors = found.values.reshape(len(rows), -1), ""
    if is_pairwise(result):
        design = result["coefficients"].isel(contrast=0)
        cells, factors = np.array(cell_labels(design), object), ", ".join(map(str, design.dims))
        pairs = np.sort([pair_of(result, name) or () for name in rows])
        (left, column), (right, row) = (np.unique(own, return_inverse=True) for own in pairs.T)
        matrix = np.full((len(right), len(left)), np.nan)
        matrix[row, column] = found.values
        rows, columns = cells[right].tolist(), cells[left].tolist()
    size = np.clip([2.8 + 0.3 * len(columns), 1.5 + 0.27 * len(rows)], [5.2, 3.2], 14)
    figure, (own,) = canvas.panels(ax, 1, tuple(size))
    floor = min(alpha / 50, 1e-3)
    image = own.imshow(matrix.clip(floor), cmap="Blues_r", norm=LogNorm(floor, 1.5), aspect="auto")
    canvas.colour_bar(own, image, f"adjusted p-value (* at most {alpha:g})").ax.set_ylim(top=1)
    upright = len(columns) * max(map(len, columns)) > 40
    own.set_xticks(range(len(columns)), columns, parse_math=False, rotation=90 * upright)
    own.set_yticks(range(len(rows)), rows, parse_math=False)
    canvas.titles(own, "", factors, factors)
    for i, j in np.argwhere(~np.isnan(matrix)):
        text = pvalue_text(matrix[i, j], result) * (len(columns) <= 5) + "*" * int(
            matrix[i, j] <= alpha
        )
        colour = "white" if matrix[i, j] < np.sqrt(floor) / 2 else "black"
        own.text(j, i, text, ha="center", va="center", color=colour, fontsize="small")
    return figure


def power(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """Draw power against sample size, with two standard errors and a line at 80%.

    Parameters
    ----------
    result : xarray.Dataset
        From `fdaxr.power`. Of more than 12 hypotheses, only "any" and "all" are drawn.
    ax : Axes, array of Axes or Figure, optional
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
    figure, axes = canvas.panels(ax, len(choices))
    for own, (title, where) in zip(axes, choices, strict=True):
        part = result.isel(where)
        each = canvas.selections(part, [str(dim) for dim in part["power"].dims if dim != "n"])
        shown = [(name, "power", at) for name, at in each] * (len(each) <= canvas.MOST_PANELS)
        shown += [("any", "power_any", {}), ("all", "power_all", {})] * (len(each) > 1)
        lines = [
            own.errorbar(
                part["n"], part[name].isel(at), 2 * part[f"{name}_error"].isel(at),
                marker="o", ms=3.5, **canvas.line_style(number),
            )
            for number, (_, name, at) in enumerate(shown)
        ]  # fmt: skip
        own.axhline(0.8, color="0.5", lw=0.8, ls=":")
        own.set_ylim(0, 1.03)
        canvas.titles(own, title, "curves per cell (n)", "power")
    canvas.legend(axes, lines, [name for name, _, _ in shown])
    return figure
