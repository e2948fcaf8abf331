"""Draw a two-dimensional array, and hatch part of it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from fdaxr._core.arrays import Array
from fdaxr._edges.figures import canvas
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.grid import is_ordered

_HATCH: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "black",
    "hatch": "////",
    "hatch_linewidth": 0.35,
}


def hatch_swatch() -> Patch:
    """For a legend."""
    return Patch(**_HATCH)


def draw_field(
    ax: Axes,
    field: xr.DataArray,
    limits: tuple[float, float],
    colours: str,
    marked: Array | None = None,
) -> QuadMesh:
    """Masked points are grey. The `marked` ones are hatched and outlined, cell by cell."""
    if field.ndim != 2:
        raise InputError("A map takes two dimensions. Select a slice of the others.")
    rows, columns = (
        canvas.ruler(ax, field[field.dims[0]], "y"),
        canvas.ruler(ax, field[field.dims[1]]),
    )
    x, y = columns.cell_edges, rows.cell_edges
    ax.set_facecolor("0.8")
    values = rows.spread(columns.spread(field.values), 0)
    image = ax.pcolormesh(
        x, y, values, cmap=colours, vmin=limits[0], vmax=limits[1], rasterized=True
    )
    if marked is not None and marked.any():
        inside = np.pad(rows.spread(columns.spread(marked), 0) == 1, 1)
        runs = np.argwhere(np.diff(inside[1:-1], axis=1)).reshape(-1, 2, 2)
        boxes = [
            [(x[a], y[i]), (x[b], y[i]), (x[b], y[i + 1]), (x[a], y[i + 1])]
            for (i, a), (_, b) in runs
        ]
        ax.add_patch(PathPatch(Path.make_compound_path_from_polys(np.array(boxes)), lw=0, **_HATCH))
        lines = [[(x[j], y[i]), (x[j], y[i + 1])] for i, j in runs.reshape(-1, 2)]
        lines += [
            [(x[j], y[i]), (x[j + 1], y[i])]
            for i, j in np.argwhere(np.diff(inside[:, 1:-1], axis=0))
        ]
        ax.add_collection(LineCollection(lines, colors="black", linewidths=0.7), autolim=False)
    if not is_ordered(field.get_index(field.dims[0])):  # Names read from the top.
        ax.set_ylim(y[-1], y[0])
    return image


def symmetric_limits(fields: Iterable[xr.DataArray]) -> tuple[float, float]:
    """Of a colour scale that is white at 0."""
    top = max(float(abs(field).fillna(0).max()) for field in fields) or 1
    return -top, top
