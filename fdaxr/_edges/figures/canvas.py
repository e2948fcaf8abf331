"""What all figures share: panels, colours, and text that stays text."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._edges.figures import Figure
from fdaxr._edges.text.wording import axis_title
from fdaxr._errors import InputError, require, unknown
from fdaxr._labelled.inputs.grid import label_text

# Okabe and Ito's palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
MOST_PANELS = 12
_OURS = "fdaxr"  # marks axes whose figure we may resize


def line_style(number: int) -> dict[str, str]:
    """A colour and a dash; the pairs are distinct for 28 lines."""
    dash, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}


def panels(
    ax: Any, count: int, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Any]]:
    """`count` axes: the caller's, or new ones in the caller's figure or in a new figure."""
    if ax is not None and not isinstance(ax, Figure):
        axes = list(np.ravel(ax))
        if len(axes) < count:
            raise InputError(
                f"This figure has {count} panels, but `ax` holds {len(axes)}. Pass more axes, or "
                "select one hypothesis or component first."
            )
        return axes[0].get_figure(root=True), axes[:count]
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    width, height = size or ((6.8, 4.0) if count == 1 else (3.5, 2.9))
    figure = ax if ax is not None else require("matplotlib.pyplot", "plot", "Plotting").figure()
    figure.set_size_inches(width * columns, height * rows)
    figure.set_layout_engine("constrained")
    axes = [figure.add_subplot(rows, columns, i + 1, gid=_OURS) for i in range(count)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
    return figure, axes


def titles(ax: Any, title: str | None = None, x: str | None = None, y: str | None = None) -> None:
    """Set a panel's texts. Dollar signs in them start no formula."""
    if title:
        wrapped = "\n".join(textwrap.fill(line, 44) for line in title.split("\n"))
        ax.set_title(wrapped, parse_math=False, fontsize="medium")
    if x:
        ax.set_xlabel(x, parse_math=False)
    if y:
        ax.set_ylabel(textwrap.fill(y, 26), parse_math=False)


def note_selection(figure: Figure, shown: int, total: int, which: str = "first") -> None:
    """Say so when panels were left out."""
    if shown < total:
        figure.suptitle(f"The {which} {shown} of {total:,} panels", fontsize="medium")


def legend(
    axes: Sequence[Any], handles: Sequence[Any], labels: Sequence[str], title: str | None = None
) -> None:
    """One legend for all panels: inside a single panel if it is short, or else beside the last."""
    columns, figure = math.ceil(len(labels) / 14), axes[-1].get_figure(root=True)
    place: dict[str, Any] = {"loc": "best"}
    if len(labels) > 5 or len(axes) > 1:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
        if axes[-1].get_gid() == _OURS:
            figure.set_figwidth(figure.get_figwidth() + 1.3 * columns)
    box = axes[-1].legend(handles, labels, title=title, frameon=False, fontsize="small", **place)
    for text in (*box.get_texts(), box.get_title()):
        text.set_parse_math(False)


def abscissa(ax: Any, coord: xr.DataArray, direction: str = "x") -> Any:
    """Label an axis with a coordinate, and give the positions to draw at."""
    own, values = getattr(ax, f"{direction}axis"), coord.values
    title = axis_title(coord, coord.name)
    if values.dtype.kind == "m":
        values, title = values / np.timedelta64(1, "s"), f"{title} [s]"
    elif values.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot", "Plotting")
        own.set_major_locator(locator := dates.AutoDateLocator(maxticks=7))
        own.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif values.dtype.kind not in "iuf":
        shown = np.arange(0, len(values), math.ceil(len(values) / 7))
        own.set_ticks(shown, [label_text(label) for label in values[shown]], parse_math=False)
        values = np.arange(len(values))
    own.set_label_text(title, parse_math=False)
    return values


def colour_bar(ax: Any, image: Any, title: str) -> Any:
    """A labelled colour bar beside a panel."""
    bar = ax.figure.colorbar(image, ax=ax)
    bar.set_label(textwrap.fill(title, 40), parse_math=False)
    return bar


def selections(data: Any, dims: Sequence[str]) -> list[tuple[str, dict[str, int]]]:
    """A title and an indexer for each combination of labels along some dimensions."""
    found = []
    for index in itertools.product(*(range(data.sizes[dim]) for dim in dims)):
        where = dict(zip(dims, index, strict=True))
        found.append((", ".join(label_text(data.get_index(d)[i]) for d, i in where.items()), where))
    return found


def most_significant(
    result: xr.Dataset, choices: list[Any], hypotheses: Any
) -> tuple[list[Any], int]:
    """Of some `selections`, those asked for, cut to the most significant if they are too many."""
    names = result["hypothesis"].values.tolist()
    wanted = names if hypotheses is None else np.ravel(hypotheses).tolist()
    for name in wanted:
        if name not in names:
            raise unknown("hypothesis", name, names)
    pvalue, blocks = result["pvalue"].compute(), result["block"].values
    pvalue = pvalue - 1e-12 * np.arctan2(result["statistic"], result["critical_value"])  # ties
    ranked = []
    for title, where in choices:
        if "hypothesis" not in where:
            where = where | {"hypothesis": names.index(blocks[where["contrast"]])}
        if names[where["hypothesis"]] in wanted:
            ranked.append((pvalue.values[tuple(where[str(d)] for d in pvalue.dims)], title, where))
    kept = sorted(np.argsort([p for p, _, _ in ranked], kind="stable")[:MOST_PANELS])
    return [ranked[i][1:] for i in kept], len(ranked)
