"""The one figure that a paper needs, at the width of a column."""

from collections.abc import Sequence

import matplotlib
import xarray as xr
from matplotlib.axes import Axes

from fdaxr._edges.figures import Figure, canvas
from fdaxr._edges.figures.canvas import Key, Selection, Where
from fdaxr._edges.figures.differences import draw_difference, draw_maps
from fdaxr._edges.figures.means import draw_mean_maps, draw_means, overlaid
from fdaxr._edges.figures.parts import choose, estimate_title, for_drawing, joint_note, title_of_row
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.inputs.grid import is_ordered, label_text
from fdaxr._labelled.results.datasets import stored_roles

_WIDTH, _PANEL_HEIGHT, _FONT = 3.5, 1.42, 7.5  # inches, inches, points


def overview(result: xr.Dataset, *, hypotheses: Names = None, ax: Where = None) -> Figure:
    """Draw the means above and the differences below, 3.5 inches wide.

    Up to four contrasts are drawn, the most significant ones. Of several channels or components,
    the curves are those of the one that differs most, and a map below shows them all.

    Parameters
    ----------
    result, hypotheses, ax
        As in `differences`.

    Returns
    -------
    matplotlib.figure.Figure
        One column of panels.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), statistic="supremum", rng=1)
    >>> len(fdaxr.plot.overview(result).axes)
    4
    """
    result = for_drawing(result)
    roles, dims = stored_roles(result), [str(dim) for dim in result["estimate"].dims]
    domain = [dim for dim in roles.dim if dim in dims]
    ordered = [dim for dim in domain if is_ordered(result.get_index(dim))]
    drawn = (ordered or domain)[-2:]
    further = [dim for dim in dims if dim not in (*drawn, "contrast")]
    several = [dim for dim in further if result.sizes[dim] > 1]
    mapped = several[:1] if len(drawn) == 1 else []

    ((_, peak),), _ = choose(result, ["contrast", *further], hypotheses, 1)
    place = {dim: peak[dim] for dim in further}
    part = result.isel(place)
    choices, total = choose(part, ["contrast"], hypotheses, 2 if mapped or len(drawn) > 1 else 4)
    at = label_text(
        tuple(f"{dim} {label_text(result.get_index(dim)[place[dim]])}" for dim in several)
    )
    heading = at and f"{at}, which differs most"

    lines = overlaid(part)
    cells = canvas.selections(part, lines)[:3] if len(drawn) > 1 else [Selection(heading, {})]
    count = len(cells) + len(choices) + len(mapped)
    # Ticks are made when the figure is drawn, so their size is set on each axis as well.
    with matplotlib.rc_context({"font.size": _FONT}):
        sheet = canvas.panels(ax, count, (_WIDTH, _PANEL_HEIGHT), columns=1)
        above, below = sheet.axes[: len(cells)], sheet.axes[len(cells) :][: len(choices)]
        parts, key = [part.isel(choice.positions) for choice in choices], Key()
        if len(drawn) > 1:
            draw_mean_maps(
                above,
                part["cell_mean"],
                [Selection(", ".join(filter(None, (c.title, at))), c.positions) for c in cells],
            )
            key |= draw_maps(below, parts, "estimate", estimate_title(result))
        else:
            key |= draw_means(above[0], part, lines)
            canvas.titles(above[0], heading)
            for panel, row in zip(below, parts, strict=True):
                key |= draw_difference(panel, row)
                canvas.titles(panel, y=estimate_title(result, brief=True))
            canvas.share_y(below, [list(range(len(below)))])
        for panel, choice, row in zip(below, choices, parts, strict=True):
            canvas.titles(panel, title_of_row(choice.title, row).replace("\n", ", "))
        if mapped:
            whole = result.isel({dim: i for dim, i in peak.items() if dim not in mapped})
            found = draw_maps(sheet.axes[-1:], [whole], "effect_size", "effect size")
            key |= {f"{meaning} (map)": swatch for meaning, swatch in found.items()}
            canvas.titles(sheet.axes[-1], f"{whole['contrast'].item()}, each {mapped[0]}")
        named = f"Means by {', '.join(lines)}" * (len(lines) > 1 and len(drawn) == 1)
        notes = [named, joint_note(parts)]
        notes.append(
            f"The {len(choices)} most significant of {total} contrasts" * (total > len(choices))
        )
        sheet.legend(key, "\n".join(filter(None, notes)), letters_per_inch=19)
        _tidy(sheet.axes, sheet.figure.axes if sheet.holder is sheet.figure else sheet.axes)
    return sheet.figure


def _tidy(panels: Sequence[Axes], everything: Sequence[Axes]) -> None:
    for ax in everything:
        ax.tick_params(labelsize=_FONT - 0.5, length=2.5)
    for panel in panels[:-1]:
        panel.set_xlabel("")
