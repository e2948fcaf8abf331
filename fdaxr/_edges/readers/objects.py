"""Other libraries' objects, recognised by their attributes: scikit-fda's and MNE's."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.request import Request
from fdaxr._errors import listing, unknown, warn
from fdaxr._labelled.inputs.curves import label_array
from fdaxr._labelled.inputs.layout import axis


def read_fdatagrid(grid: Any, request: Request) -> xr.DataArray:
    """Anything with the attributes of scikit-fda's FDataGrid."""
    values, axes = np.asarray(grid.data_matrix), list(grid.grid_points)
    names = getattr(grid, "argument_names", None) or [None] * len(axes)
    if len(axes) == 1:
        parts = tuple(filter(None, getattr(grid, "coordinate_names", ())))
        parts = parts if len(set(parts)) == values.shape[2] else ()
        return assemble(values, Axis(pd.Index(axes[0]), names[0]), {}, request, parts)
    dims = [name or f"x{i}" for i, name in enumerate(names)]
    data = xr.DataArray(values, dict(zip(dims, axes, strict=True)), ("curve", *dims, "component"))
    return data.squeeze("component") if values.shape[-1] == 1 else data


def read_epochs(epochs: Any, request: Request) -> xr.DataArray:
    """MNE's Epochs, with their events as ``condition`` and their metadata as further labels."""
    values = np.asarray(epochs.get_data())  # first, as it may drop bad epochs
    coords: dict[str, object] = {
        "channel": axis("channel", list(epochs.ch_names)),
        "time": axis("time", pd.Index(epochs.times), {"units": "s"}),
    }
    if values.ndim == 4:
        coords["frequency"] = axis("frequency", pd.Index(epochs.freqs), {"units": "Hz"})
    if events := {code: name for name, code in getattr(epochs, "event_id", {}).items()}:
        coords["condition"] = (
            "curve",
            np.array([events[code] for code in epochs.events[:, 2]], object),
        )
    for name, column in (
        {} if getattr(epochs, "metadata", None) is None else epochs.metadata
    ).items():
        coords[f"{name}_label" if name in ("channel", "time") else name] = (
            "curve",
            label_array(column),
        )
    data = xr.DataArray(
        values, coords, ("curve", "channel", *["frequency"] * (values.ndim == 4), "time")
    )
    for name in request.value:
        if name not in epochs.ch_names:
            raise unknown("channel", name, epochs.ch_names)
    if request.value:
        return data.sel(channel=list(request.value))
    kinds = getattr(epochs, "get_channel_types", lambda: [""] * len(epochs.ch_names))()
    bad = getattr(epochs, "info", {}).get("bads", ())
    unused = [
        n for n, kind in zip(epochs.ch_names, kinds, strict=True) if n in bad or kind == "stim"
    ]
    if unused:
        warn(f"Left out the bad and trigger channels {listing(unused)}.", request.warnings)
    return data.drop_sel(channel=unused)
