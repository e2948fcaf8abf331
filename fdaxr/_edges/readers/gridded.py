"""Sources with named dimensions: zarr, netCDF and xarray's own objects. They stay lazy."""

import importlib.util
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.storage.chunking import read_lazily
from fdaxr._edges.storage.places import Place
from fdaxr._errors import InputError, listing, require, unknown

# What netCDF puts where nothing was written, if a variable names no fill value of its own.
_DEFAULT_FILL = {
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


def read_zarr(place: Place, request: Request) -> xr.DataArray:
    """A store from `save`, or any other that xarray can open."""
    from fdaxr._edges.storage.loading import load, root_attrs, without_dimension_names

    if "fdaxr_version" not in root_attrs(place):
        try:
            raw = xr.open_zarr(
                **place.arguments(), consolidated=False, chunks=None, decode_cf=False
            )
        except KeyError as error:
            raise without_dimension_names(place) from error
        return pick_curves(_decoded(raw, request, place), request)
    data = load(place.name, storage_options=place.options)
    if isinstance(data, xr.Dataset) and "kind" in data.attrs:
        raise InputError(
            f"{place.name!r} holds {data.attrs['kind']!r}, not curves. Use fdaxr.load."
        )
    return pick_curves(data, request)


def read_netcdf(path: Path, request: Request) -> xr.DataArray:
    """A netCDF file. A variable in a group is named by its path."""
    with path.open("rb") as file:
        magic = file.read(4)
    engine = "netcdf4" if magic == b"CDF\x05" else "scipy" if magic[:3] == b"CDF" else "h5netcdf"
    if engine == "netcdf4" and not importlib.util.find_spec("netCDF4"):
        raise InputError(
            f"{path.name!r} is in the CDF-5 format. Install netCDF4 to read it, or convert it with "
            "nccopy -k nc4."
        )
    if engine == "h5netcdf":
        require("h5netcdf", "io", "Reading netCDF")
    try:
        options: dict[str, Any] = {"engine": engine, "cache": False}
        # open_groups ignores decode_cf=False.
        decoders = ("decode_times", "decode_timedelta", "decode_coords", "mask_and_scale")
        options |= dict.fromkeys((*decoders, "concat_characters"), False)
        groups = {"/": xr.open_dataset(path.resolve(), **options)}
        nested = any("/" in name for name in request.value) or all(
            v.ndim < 2 for v in groups["/"].values()
        )
        if nested and engine == "h5netcdf":
            groups = xr.open_groups(path.resolve(), **options)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path.name!r} is not a readable netCDF file: {error}") from error
    found = [
        f"{group}/{n}".lstrip("/")
        for group in groups
        for n, v in groups[group].items()
        if v.ndim > 1
    ]
    wanted = [
        f for name in request.value for f in found if name.lstrip("/") in (f, f.rpartition("/")[2])
    ]
    homes = {"/" + name.rpartition("/")[0] for name in wanted or found} or {"/"}
    if len(homes) > 1:
        raise ambiguous(f"Which of {listing(found)} holds the curves?", option("value", found[0]))
    home = homes.pop()
    raw = groups[home]
    for group in sorted(
        (g for g in groups if f"{home}/".startswith(f"{g.rstrip('/')}/") and g != home),
        reverse=True,
    ):
        above = groups[group].variables.items()  # A group inherits the labels of those above it.
        raw = raw.assign(
            {
                n: v
                for n, v in above
                if n not in raw.variables and v.ndim == 1 and v.sizes.items() <= raw.sizes.items()
            }
        )
    request = replace(request, value=tuple(name.rpartition("/")[2] for name in request.value))
    return pick_curves(_decoded(raw, request, None), request)


def _masked(variable: xr.Variable, default_fill: bool) -> xr.Variable:
    """With NaN for the default fill value, and outside the valid range. xarray masks neither."""
    attrs, kind = dict(variable.attrs), variable.dtype.str[1:]
    low, high = attrs.pop(
        "valid_range", (attrs.pop("valid_min", None), attrs.pop("valid_max", None))
    )
    fill = _DEFAULT_FILL.get(kind) if default_fill and "_FillValue" not in attrs else None
    if low is None and high is None and fill is None:
        return variable
    values, limits = variable.data, [limit for limit in (low, high) if limit is not None]
    packed = variable.dtype.kind in "iu" and ("scale_factor" in attrs or "add_offset" in attrs)
    valid = values != fill if fill is not None else values == values
    if attrs.pop("_Unsigned", "false") == "true":
        values = values.astype(f"u{variable.dtype.itemsize}")
        low, high = (
            n if n is None or n >= 0 else n + 256**variable.dtype.itemsize
            for n in (None if x is None else float(x) for x in (low, high))
        )
        valid &= variable.data != attrs.pop("_FillValue", np.nan)
    compared = values
    if packed and any(np.asarray(limit).dtype.kind == "f" for limit in limits):  # in unpacked units
        compared = values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    valid = valid & (low is None or compared >= low) & (high is None or compared <= high)
    floats = values.astype(np.float32 if kind == "f4" else np.float64)
    return xr.Variable(variable.dims, np.where(valid, floats, np.nan), attrs)


def _decoded(raw: xr.Dataset, request: Request, store: Place | None) -> xr.Dataset:
    """Lazy, with what the conventions call missing as NaN."""
    changed = {}
    for name, variable in raw.variables.items():
        if variable.dtype.kind in "iuf" and variable.ndim > 1:
            changed[name] = _masked(read_lazily(variable, store), store is None)
        elif (
            variable.dtype.kind in "iuf"
            and variable.ndim == 1
            and name not in raw.dims
            and store is None
        ):
            masked = _masked(variable, True)
            if variable.dtype.kind == "f" or np.isnan(masked.values).any():
                changed[name] = masked
    raw = raw.assign(changed)
    dated = {n: v for n, v in raw.variables.items() if " since " in str(v.attrs.get("units"))}
    uneven = [
        n for n, v in dated.items() if str(v.attrs["units"]).lower().startswith(("month", "year"))
    ]
    for name in uneven:
        request.remarks.append(f"{name!r} kept as numbers of {dated[name].attrs['units']}")
    usual = ("standard", "gregorian", "proleptic_gregorian")
    if any(
        v.attrs.get("calendar", usual[0]) not in usual for n, v in dated.items() if n not in uneven
    ):
        require("cftime", "io", "A climate calendar")
    bounds = [dated[name].attrs.get("bounds") for name in uneven]
    try:
        decoded: xr.Dataset = xr.decode_cf(
            raw,
            decode_times={str(name): False for name in [*uneven, *bounds]},
            decode_timedelta=False if uneven else None,
        )
    except ValueError as error:
        raise InputError(
            f"The times cannot be read. Correct their units: {str(error).split('. ')[0]}."
        ) from error
    return decoded


def pick_curves(data: xr.Dataset | xr.DataArray, request: Request) -> xr.DataArray:
    """The variables that hold the curves, with the one-dimensional ones as labels."""
    if isinstance(data, xr.DataArray):
        return pick_curves(data.to_dataset(name=data.name or "values"), request).rename(data.name)
    for name in (*request.value, *request.ignore, *filter(None, [request.time])):
        if name not in data.variables and name not in data.dims:
            raise unknown("variable", name, data.variables)
    bounds = {
        variable.attrs.get("bounds", variable.encoding.get("bounds"))
        for variable in data.variables.values()
    }
    data = data.drop_vars([*request.ignore, *(bounds & set(data.variables) - set(request.value))])
    names = request.value or tuple(
        str(name) for name, variable in data.items() if variable.ndim > 1
    )
    names = names or tuple(map(str, data)) * (len(data) == 1)
    if not request.value and len(names) != 1:
        raise ambiguous(f"Which of {listing(data.data_vars)} holds the curves?", option("value"))
    data = data.set_coords([name for name, v in data.items() if v.ndim == 1 and name not in names])
    if request.time and request.time != "time":
        if request.time not in data.dims:
            data = data.swap_dims({data[request.time].dims[0]: request.time})
        data = data.rename({request.time: "time"})
    if len(names) == 1:
        return data[names[0]]
    return data[list(names)].to_dataarray("component").transpose(..., "component")
