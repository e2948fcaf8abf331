"""The .ts format of the time series archives."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.cells import Numbers, read_labels
from fdaxr._edges.readers.encodings import Text
from fdaxr._edges.readers.request import Request, check_values_fit
from fdaxr._edges.readers.spool import Spool, as_array
from fdaxr._errors import InputError


def read_ts(path: Path, request: Request) -> xr.DataArray:
    """The .ts format: a curve in each line, its components and its class set off by colons."""
    settings: dict[str, str] = {}
    shapes: list[tuple[int, int]] = []
    spool, numbers, classes = Spool(request.scratch), Numbers("."), []
    for row, line in enumerate(map(str.strip, Text(path, request).lines()), start=1):
        if line.startswith("@"):
            key, value, *_ = [*line.lower().split(), ""]
            settings[key] = value
        elif line and not line.startswith(("#", "%")):
            if "@data" not in settings or settings.get("@timestamps") == "true":
                raise InputError(
                    f"Row {row}: only .ts files with @data and no time stamps are read."
                )
            parts = line.split(":")
            if "true" in (settings.get("@classlabel"), settings.get("@targetlabel")):
                classes.append(parts.pop())
            cells = [part.split(",") for part in parts]
            if len(set(map(len, cells))) != 1 or (shapes and len(cells) != shapes[0][1]):
                raise InputError(f"Row {row} does not have the same components as the others.")
            frame = pd.DataFrame(np.array(cells, object), [row] * len(cells), dtype=object)
            spool.append(numbers.read(frame, [f"value {i + 1}" for i in frame.columns]).T)
            shapes.append(frame.shape[::-1])
    if not shapes:
        raise InputError(f"{path.name!r} holds no curves.")
    flat, (points, components) = spool.array(), max(shapes)
    check_values_fit(len(shapes) * points * components, repr(path.name), request)
    out, start = Spool(request.scratch), 0
    for length, _ in shapes:  # Shorter curves end in NaN.
        curve = np.full((1, points, components), np.nan)
        curve[0, :length], start = flat[start : start + length], start + length
        out.append(curve)
    name = (*request.by, "group")[0]
    labels = {name: read_labels(pd.Series(classes, dtype=object), name, request)} if classes else {}
    return assemble(as_array(out.array()), Axis(pd.Index(np.arange(points))), labels, request)
