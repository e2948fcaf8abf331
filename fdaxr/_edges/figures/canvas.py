"""What all figures share: panels, axes, keys, colours, and text that stays text."""

import collections
import itertools
import math
import textwrap
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colorizer import ColorizingArtist
from matplotlib.figure import SubFigure
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from fdaxr._core.arrays import Array
from fdaxr._edges.figures import Figure
from fdaxr._edges.text.naming import axis_title
from fdaxr._errors import InputError, require
from fdaxr._labelled.inputs.grid import breaks, is_ordered, label_text, positions
from fdaxr._labelled.results.datasets import stored_roles

# Okabe and Ito's palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
MOST_PANELS = 12

Where = Axes | Sequence[Axes] | Array | Figure | SubFigure | None
Key = dict[str, Artist]  # the entries of a legend


class Selection(NamedTuple):
    """One combination of labels along some dimensions."""

    title: str
    positions: dict[str, int]


@dataclass(frozen=True)
class Canvas:
    """Some axes, and the figure or subfigure that we may lay out, unless they are the caller's."""

    axes: list[Axes]
    holder: Figure | SubFigure | None

    @property
    def figure(self) -> Figure:
        """What the public functions return."""
        return cast(Figure, self.axes[0].get_figure(root=True))

    def note_selection(self, total: int, which: str) -> None:
        """Say so when panels were left out."""
        if len(self.axes) < total:
            (self.holder or self.figure).suptitle(
                f"The {which} {len(self.axes)} of {total:,} panels", fontsize="medium"
            )

    def legend(self, key: Key, title: str = "", letters_per_inch: int = 14) -> None:
        """One for all panels, outside them so that it covers no curve."""
        if not key and not title:
            return
        box = (self.holder or self.axes[-1]).bbox
        letters = int(box.width / self.figure.dpi * letters_per_inch)
        labels = [textwrap.fill(label, max(letters - 8, 20)) for label in key]
        columns = int(
            np.clip(letters // (max(map(len, labels), default=0) + 8), 1, max(len(labels), 1))
        )
        title = "\n".join(textwrap.fill(line, max(letters, 20)) for line in title.split("\n"))
        handles = list(key.values())
        options: dict[str, Any] = {
            "title": title or None,
            "frameon": False,
            "ncols": columns,
            "fontsize": "small",
            "title_fontsize": "small",
        }
        if isinstance(self.holder, Figure):
            lines = math.ceil(len(labels) / columns) + title.count("\n") + bool(title)
            self.holder.set_figheight(self.holder.get_figheight() + 2.6 / letters_per_inch * lines)
            legend = self.holder.legend(handles, labels, loc="outside lower center", **options)
        elif self.holder is not None and self.figure.get_constrained_layout():
            legend = self.holder.legend(handles, labels, loc="outside lower center", **options)
        else:
            below = self.axes[-1].transAxes + ScaledTranslation(
                0, -0.5, self.figure.dpi_scale_trans
            )
            legend = self.axes[-1].legend(
                handles,
                labels,
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=below,
                **options,
            )
        for text in (*legend.get_texts(), legend.get_title()):
            text.set_parse_math(False)


def line_style(number: int) -> dict[str, Any]:
    """A colour and a dash; the pairs are distinct for 28 lines."""
    dash, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}


def panels(
    ax: Where, count: int, size: tuple[float, float] | None = None, columns: int | None = None
) -> Canvas:
    """`count` axes: the caller's, or new ones in the caller's figure or in a new figure."""
    if ax is not None and not isinstance(ax, Figure | SubFigure):
        axes = list(np.ravel(np.asarray(ax, object)))
        if len(axes) < count:
            raise InputError(
                f"This figure has {count} panels, but `ax` holds {len(axes)}. Pass more axes, or "
                "select one hypothesis or component first."
            )
        return Canvas(axes[:count], None)
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    width, height = size or ((6.8, 4.0) if count == 1 else (3.5, 2.9))
    holder = ax if ax is not None else require("matplotlib.pyplot", "plot", "Plotting").figure()
    if isinstance(holder, Figure):
        holder.set_size_inches(width * columns, height * rows)
        holder.set_layout_engine("constrained")
    axes = [holder.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return Canvas(axes, holder)


def titles(ax: Axes, title: str | None = None, x: str | None = None, y: str | None = None) -> None:
    """Set a panel's texts. Dollar signs in them start no formula."""
    if title:
        wrapped = "\n".join(textwrap.fill(line, 42) for line in title.split("\n"))
        ax.set_title(wrapped, parse_math=False, fontsize="medium")
    if x:
        ax.set_xlabel(x, parse_math=False)
    if y:
        ax.set_ylabel(
            textwrap.fill(y, 24 if ax.figure.bbox.width > 4 * ax.figure.dpi else 16),
            parse_math=False,
        )


@dataclass(frozen=True)
class Ruler:
    """Where to draw a coordinate's points. A break holds two more, at which nothing is drawn."""

    at: Array
    breaks: Array  # the points that come after one

    def spread(self, values: ArrayLike, axis: int = -1) -> Array:
        """Values with NaN in the breaks."""
        return np.insert(np.asarray(values, float), np.repeat(self.breaks, 2), np.nan, axis)

    @property
    def edges(self) -> Array:
        """Half way between the points."""
        return np.concatenate([self.at[:1], self.at[:-1] + np.diff(self.at) / 2, self.at[-1:]])

    @property
    def cell_edges(self) -> Array:
        """As `edges`, with whole cells at the ends."""
        edges = self.edges.copy()
        edges[[0, -1]] = (
            2 * edges[[0, -1]] - edges[[1, -2]]
            if len(self.at) > 1
            else edges + np.array([-0.5, 0.5])
        )
        return edges


def ruler(ax: Axes, coord: xr.DataArray, direction: Literal["x", "y"] = "x") -> Ruler:
    """Label an axis with a coordinate."""
    axis, labels, title = (
        getattr(ax, f"{direction}axis"),
        coord.to_index(),
        axis_title(coord, coord.name),
    )
    if labels.dtype.kind in "iuf":
        at = np.asarray(labels, float)
    elif labels.dtype.kind == "M":
        at = dates.date2num(coord.values)
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=6))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif labels.dtype.kind == "m":
        hours = labels.max() >= np.timedelta64(2, "h")
        at, title = (
            coord.values / np.timedelta64(1, "h" if hours else "s"),
            f"{title} [{'h' if hours else 's'}]",
        )
    else:
        at = positions(labels) if is_ordered(labels) else np.arange(len(labels), dtype=float)
        texts = [label_text(label) for label in labels]
        if is_ordered(labels):  # a climate calendar
            days = (at[-1] - at[0]) / 86400
            texts = list(
                labels.strftime(
                    "%Y"
                    if days > 2000
                    else "%Y-%m"
                    if days > 150
                    else "%m-%d"
                    if days > 4
                    else "%d %H:%M"
                )
            )
        most = 16 if direction == "y" else int(np.clip(36 // (max(map(len, texts)) + 2), 2, 12))
        shown = np.arange(0, len(at), math.ceil(len(at) / most))
        axis.set_ticks(at[shown], [texts[i] for i in shown], parse_math=False)
    axis.set_label_text(title, parse_math=False)
    after = np.flatnonzero(breaks(labels)) + 1
    step = np.diff(at).min(initial=np.inf)
    return Ruler(
        np.insert(at, np.repeat(after, 2), np.ravel([at[after - 1] + step, at[after] - step], "F")),
        after,
    )


def colour_bar(axes: Sequence[Axes], image: ColorizingArtist, title: str) -> Colorbar:
    """One labelled colour bar beside some panels."""
    bar = axes[0].figure.colorbar(image, ax=list(axes), aspect=20 if len(axes) < 4 else 35)
    bar.set_label(textwrap.fill(title, 26 if len(axes) < 4 else 60), parse_math=False)
    return bar


def selections(data: xr.DataArray | xr.Dataset, dims: Sequence[Hashable]) -> list[Selection]:
    """All combinations. A label that is a number gets its dimension's name."""
    texts = [
        [
            f"{dim} " * (data.get_index(dim).dtype.kind in "iuf") + label_text(label)
            for label in data.get_index(dim)
        ]
        for dim in dims
    ]
    return [
        Selection(
            ", ".join(names[i] for names, i in zip(texts, index, strict=True)),
            dict(zip(map(str, dims), index, strict=True)),
        )
        for index in itertools.product(*(range(len(names)) for names in texts))
    ]


def best(
    choices: list[Selection], merit: Sequence[Any], most: int = MOST_PANELS
) -> list[Selection]:
    """Those with the largest `merit`, in their order."""
    ranked = sorted(range(len(choices)), key=merit.__getitem__, reverse=True)
    return [choices[i] for i in sorted(ranked[:most])]


def sharing(choices: Sequence[Selection], apart: Collection[str]) -> list[list[int]]:
    """The panels that share a scale: those with the same labels along the dimensions `apart`."""
    groups = collections.defaultdict(list)
    for i, choice in enumerate(choices):
        groups[tuple(choice.positions.get(dim) for dim in apart)].append(i)
    return list(groups.values())


def share_y(axes: Sequence[Axes], groups: list[list[int]]) -> None:
    """Give each group of panels one range."""
    for group in groups:
        limits = np.array([axes[i].get_ylim() for i in group])
        for i in group:
            axes[i].set_ylim(limits.min(), limits.max())


def unlike_dims(data: xr.Dataset, conditions: Collection[str] = ()) -> list[str]:
    """Dimensions whose labels may differ in units: components, and channels of other scales."""
    roles, found = stored_roles(data), []
    for dim in (
        dim
        for dim in (*roles.components, *roles.across)
        if dim in data.dims and dim not in conditions
    ):
        variance = data["cell_variance"].fillna(0)
        spread = np.sqrt(variance.mean([other for other in variance.dims if other != dim]).values)
        if (
            dim in roles.components
            or dim in ("component", "variable")
            or len(spread) < 6
            or spread.max() > 8 * spread.min()
        ):
            found.append(dim)
    return found
