"""Sources that hold arrays already: zarr, netCDF, .npz, .mat, .ts and scikit-fda."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import assemble
from fdaxr._edges.readers.cells import Numbers, read_labels
from fdaxr._edges.readers.delimited import text_lines
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.spool import Spool, as_array
from fdaxr._edges.readers.tables import check_size
from fdaxr._edges.storage.chunking import read_lazily
from fdaxr._edges.storage.places import Place
from fdaxr._edges.storage.stores import load, root_attrs
from fdaxr._errors import InputError, listing, require, unknown
from fdaxr._labelled.inputs.curves import label_array


def read_zarr(place: Place, request: Request) -> xr.DataArray:
    """A store from `save`, or any other that xarray can open."""
    if "fdaxr_version" not in root_attrs(place):
        data = xr.open_zarr(**place.arguments(), consolidated=False, chunks=None)
    elif isinstance(data := load(place.name, storage_options=place.options), xr.DataArray):
        return _pick(data.to_dataset(name=data.name or "values"), request).rename(data.name)
    elif "kind" in data.attrs:
        raise InputError(
            f"{place.name!r} holds {data.attrs['kind']!r}, not curves. Use fdaxr.load."
        )
    return _pick(data, request)


def read_netcdf(path: Path, request: Request) -> xr.DataArray:
    """A netCDF file, lazily."""
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    if not classic:
        require("h5netcdf", "io", "Reading netCDF")
    try:
        data = xr.open_dataset(
            path.resolve(), engine="scipy" if classic else "h5netcdf", cache=False
        )
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path.name!r} is not a readable netCDF file: {error}") from error
    return _pick(data, request)


def _pick(data: xr.Dataset, request: Request) -> xr.DataArray:
    """The variables that hold the curves, with the one-dimensional ones as labels."""
    for name in (
        *request.label_names,
        *request.value,
        *request.ignore,
        *filter(None, [request.time]),
    ):
        if name not in data.variables and name not in data.dims:
            raise unknown("variable", name, data.variables)
    data = data.drop_vars(request.ignore)
    names = request.value or tuple(str(name) for name, own in data.items() if own.ndim > 1)
    if not request.value and len(names) != 1:
        raise ambiguous(f"Which of {listing(data.data_vars)} holds the curves?", option("value"))
    data = data.set_coords(
        [name for name, own in data.items() if own.ndim == 1 and name not in names]
    )
    data = data.assign({n: read_lazily(data[n].variable) for n in names if data[n].chunks is None})
    if request.time and request.time != "time":
        if request.time not in data.dims:
            data = data.swap_dims({data[request.time].dims[0]: request.time})
        data = data.rename({request.time: "time"})
    if len(names) == 1:
        return data[names[0]]
    return data[list(names)].to_dataarray("component").transpose(..., "component")


def _named_arrays(path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() == ".npz":
            with np.load(path, allow_pickle=False) as file:
                return dict(file)
        from scipy.io import loadmat, matlab

        try:
            found = loadmat(path, simplify_cells=True)
        except (NotImplementedError, matlab.MatReadError) as error:
            raise ValueError("in MATLAB, save it with the flag -v7") from error
    except (ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"Cannot read {path.name!r}: {error}. Use numeric or text arrays."
        ) from error
    for name, value in list(found.items()):  # the fields of a struct
        if isinstance(value, dict):
            found |= {f"{name}.{field}": own for field, own in found.pop(name).items()}
    return {name: np.asarray(own) for name, own in found.items() if not name.startswith("__")}


def read_named_arrays(path: Path, request: Request) -> xr.DataArray:
    """A .npz or .mat file: a matrix of curves, and vectors of times and labels."""
    if path.stat().st_size > 2 * 10**9:
        raise InputError(f"{path.name!r} is over 2 GB and must be read whole. Use netCDF or zarr.")
    arrays = {
        n: a.ravel() if a.size == max(a.shape, default=0) else a
        for n, a in _named_arrays(path).items()
    }
    for name in (*request.label_names, *request.value, *filter(None, [request.time])):
        if name not in arrays:
            raise unknown("variable", name, arrays)
    names = request.value or tuple(
        n for n, a in arrays.items() if a.ndim > 1 and a.dtype.kind in "iuf"
    )
    if not request.value and len(names) != 1:
        raise ambiguous(f"Which of {listing(arrays)} holds the curves?", option("value"))
    if {arrays[n].shape for n in names} != {arrays[names[0]].shape} or not 2 <= arrays[
        names[0]
    ].ndim <= 2 + (len(names) == 1):
        raise InputError(f"{listing(names)} must be matrices of one shape, or one array of 3 axes.")
    values = np.stack([arrays[name] for name in names], -1) if len(names) > 1 else arrays[names[0]]
    time = request.time or next((name for name in ("time", "t") if name in arrays), None)
    factors = request.label_names or [name for name in ("group",) if name in arrays]

    def fits(curves: int, points: int) -> bool:
        labelled = all(arrays[name].shape == (curves,) for name in factors)
        return labelled and (time is None or arrays[time].shape == (points,))

    ways = {"rows": fits(*values.shape[:2]), "columns": fits(*values.shape[1::-1])}
    possible = [way for way, ok in ways.items() if ok and request.layout in ("auto", way)]
    if not possible:
        shapes = listing(
            f"{name} {arrays[name].shape}" for name in (*names, *factors, time) if name
        )
        raise InputError(f"The shapes do not fit together: {shapes}.")
    if len(possible) > 1:
        raise ambiguous(
            f"The curves of {names[0]!r} may be its rows or its columns.",
            option("layout", "rows"),
            option("layout", "columns"),
        )
    values = values.swapaxes(0, 1) if possible == ["columns"] else values
    labels = {
        name: read_labels(pd.Series(own), name, request)
        for name, own in arrays.items()
        if own.shape == values.shape[:1] and name != time and name not in request.ignore
    }
    times = pd.Index(np.arange(values.shape[1]) if time is None else arrays[time])
    request.remarks.append(f"the {possible[0]} of {listing(names)}")
    return assemble(
        values, times, labels, request, names if values.ndim == 2 or len(names) > 1 else (), time
    )


def read_ts(path: Path, request: Request) -> xr.DataArray:
    """The .ts format: a curve in each line, its components and its class set off by colons."""
    check_size(path.stat().st_size, repr(path.name), request)
    settings: dict[str, str] = {}
    shapes: list[tuple[int, int]] = []
    spool, numbers, classes = Spool(request.scratch), Numbers("."), []
    for row, line in enumerate(map(str.strip, text_lines(path, request)), start=1):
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
    out, start = Spool(request.scratch), 0
    for length, _ in shapes:  # Shorter curves end in NaN.
        curve = np.full((1, points, components), np.nan)
        curve[0, :length], start = flat[start : start + length], start + length
        out.append(curve)
    name = (*request.by, "group")[0]
    labels = {name: read_labels(pd.Series(classes, dtype=object), name, request)} if classes else {}
    return assemble(as_array(out.array()), pd.Index(np.arange(points)), labels, request)


def read_fdatagrid(grid: Any, request: Request) -> xr.DataArray:
    """Anything with the attributes of scikit-fda's FDataGrid. Its labels come from `labels`."""
    values, axes = np.asarray(grid.data_matrix), list(grid.grid_points)
    given = request.labels
    if (given is not None and not hasattr(given, "items")) or isinstance(given, pd.Series):
        given = {(*request.by, "group")[0]: given}
    labels = {str(name): label_array(own) for name, own in ({} if given is None else given).items()}
    if any(own.shape != values.shape[:1] for own in labels.values()):
        raise InputError(f"`labels` needs one label for each of the {len(values)} curves.")
    names = getattr(grid, "argument_names", None) or [None] * len(axes)
    if len(axes) == 1:
        parts = tuple(filter(None, getattr(grid, "coordinate_names", ())))
        parts = parts if len(set(parts)) == values.shape[2] else ()
        return assemble(values, pd.Index(axes[0]), labels, request, parts, names[0])
    dims = [name or f"x{i}" for i, name in enumerate(names)]
    coords = dict(zip(dims, axes, strict=True)) | {n: ("curve", own) for n, own in labels.items()}
    data = xr.DataArray(values, coords, ("curve", *dims, "component"))
    return data.squeeze("component") if values.shape[-1] == 1 else data
