"""Save and load curves, contrasts, moments and results as zarr stores."""

import collections
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from fdaxr._edges.storage.chunking import chunk_shape, read_lazily
from fdaxr._edges.storage.encoding import decode, encode, from_json, to_json
from fdaxr._edges.storage.places import Place, replacing
from fdaxr._errors import InputError, listing
from fdaxr._graph.tasks import sent_ahead
from fdaxr._labelled.questions.options import Path
from fdaxr._version import __version__

FORMAT = 1
_LOADED_WHOLE = 2**26  # bytes; larger variables stay lazy
# xarray would act on these when it reads the store, so only the manifest keeps them.
_ACTIVE_ATTRS = {"scale_factor", "add_offset", "missing_value", "coordinates", "dtype", "bounds"}


def _plain_attrs(attrs: Mapping[Any, Any], hidden: Any = ()) -> dict[str, Any]:
    return {
        key: to_json(value)
        for key, value in attrs.items()
        if isinstance(key, str) and not key.startswith(("_", "fdaxr"))
        if key not in _ACTIVE_ATTRS and key not in hidden and not isinstance(to_json(value), list)
    }


def _stored_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"Names in a store must be text, not {name!r}. Rename it first.")
    return re.sub(
        r"[/\\% ]|^[._]|^zarr(?=\.json$)", lambda m: f"%{ord(m[0][0]):02X}{m[0][1:]}", name
    )


def _flatten(data: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any], dict[str, Any]]:
    """The Dataset to write, its zarr encoding, and its manifest."""
    multi = {d: list(i.names) for d, i in data.indexes.items() if d in data.dims and i.nlevels > 1}
    data = data.reset_index(list(multi))
    variables, encoding, entries = {}, {}, {}
    for name, variable in data.variables.items():
        key, (values, mask, recipe) = _stored_name(name), encode(variable)
        dims = tuple(map(_stored_name, variable.dims))
        hidden = ("units", "calendar") if recipe["as"] in ("time", "cftime") else ()
        variables[key] = xr.Variable(dims, sent_ahead(values), _plain_attrs(variable.attrs, hidden))
        if mask is not None:
            variables[f"_missing_{key}"] = xr.Variable(dims, mask)
        entries[key] = recipe | {
            "name": name,
            "dims": list(variable.dims),
            "masked": mask is not None,
        }
        entries[key] |= {"coord": name in data.coords, "attrs": to_json(dict(variable.attrs))}
    for key, variable in variables.items():
        chunks = chunk_shape(variable.shape, *([2**19] if variable.dtype.kind in "OT" else []))
        if variable.chunks is not None:
            chunks = tuple(max(*own, 1) for own in variable.chunks)
            variables[key] = variable.chunk(dict(zip(variable.dims, chunks, strict=True)))
        encoding[key] = {"chunks": chunks, "compressors": [ZstdCodec(level=1, checksum=True)]}
    flat = xr.Dataset(variables, attrs=_plain_attrs(data.attrs))
    flat = flat.set_coords([key for key, entry in entries.items() if entry["coord"]])
    manifest = {"variables": entries, "attrs": to_json(dict(data.attrs)), "multi_index": multi}
    return flat, encoding, manifest


def save(
    data: xr.DataArray | xr.Dataset,
    path: Path,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write curves, contrasts, moments, a model or a result to a zarr store.

    The store is written under another name first, so a failure leaves an old store as it was.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Dask-backed data is written chunk by chunk.
    path : path or URL
        A local path, or any fsspec URL such as ``s3://bucket/gait.zarr``.
    overwrite : bool
        Replace an existing store.
    storage_options : dict, optional
        Passed to fsspec.

    Examples
    --------
    >>> import fdaxr, tempfile
    >>> x = fdaxr.simulate.demo()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fdaxr.save(x, f"{folder}/gait.zarr")
    ...     fdaxr.load(f"{folder}/gait.zarr").identical(x)
    True
    """
    if isinstance(data, xr.DataArray):
        usable = isinstance(data.name, str) and data.name not in (*data.coords, *data.dims, "")
        name = data.name if usable else "values" if "values" not in data.coords else "fdaxr_values"
        flat, encoding, manifest = _flatten(data.to_dataset(name=name))
        manifest["array"] = [name, to_json(data.name)]
    elif isinstance(data, xr.Dataset):
        flat, encoding, manifest = _flatten(data)
    else:
        raise InputError(f"save takes an xarray object, then a path; not {type(data).__name__}.")
    flat.attrs["fdaxr_version"] = __version__
    with replacing(Place(path, storage_options), overwrite) as scratch:
        where = scratch.arguments()
        flat.to_zarr(
            **where, mode="w-", zarr_format=3, consolidated=False, encoding=encoding,
            write_empty_chunks=True,
        )  # fmt: skip
        group = zarr.open_group(**where, mode="r+")
        group.attrs.update({"fdaxr_format": FORMAT, "fdaxr_manifest": manifest})
        with warnings.catch_warnings():  # It spares plain xr.open_zarr a warning of its own.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(group.store, group.path)


def root_attrs(place: Place) -> dict[str, Any]:
    """The attributes of a store's root group."""
    try:
        return dict(zarr.open_group(**place.arguments(), mode="r", use_consolidated=False).attrs)
    except (OSError, ValueError) as error:
        kept = place.fs.glob(f"{place.path}.previous-*")
        hint = f" An interrupted save kept the old store at {listing(kept)}." if kept else ""
        if not place.exists():
            raise FileNotFoundError(f"There is no store at {place.name!r}.{hint}") from error
        raise InputError(
            f"{place.name!r} is not a zarr group, or was only partly written.{hint}"
        ) from error


def _open_whole(place: Place, entries: dict[str, Any]) -> xr.Dataset:
    """Open a store, unless part of it is missing: zarr would read that as zeros or NaN."""
    keys = [*entries, *(f"_missing_{key}" for key in entries if entries[key]["masked"])]
    units = {key: entry["dtype"][4:-1] for key, entry in entries.items() if entry["as"] == "time"}
    dates = {key: xr.coders.CFDatetimeCoder(time_unit=unit) for key, unit in units.items()}
    dates |= {k: xr.coders.CFDatetimeCoder(True) for k, e in entries.items() if e["as"] == "cftime"}
    stored: xr.Dataset = xr.open_zarr(
        **place.arguments(), consolidated=False, chunks=None, mask_and_scale=False,
        decode_times={key: dates.get(key, False) for key in keys},
        decode_timedelta={key: key in units for key in keys},
    )  # fmt: skip
    files = (name[len(place.path) + 1 :] for name in place.fs.find(place.path))
    found = collections.Counter(m[1] for n in files if (m := re.fullmatch(r"([^/]+)/c(/\d+)*", n)))
    arrays = dict(zarr.open_group(**place.arguments(), mode="r", use_consolidated=False).arrays())
    for key in keys:
        if key not in arrays or found[key] < arrays[key].nchunks:
            raise InputError(
                f"{place.name!r} is incomplete: part of {key!r} is missing. Copy or save it again."
            )
    return stored


def load(path: Path, *, storage_options: Mapping[str, Any] | None = None) -> Any:
    """Open what `save` or `convert` wrote.

    Parameters
    ----------
    path : path or URL
        The store.
    storage_options : dict, optional
        Passed to fsspec.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        As it was saved. Curves, and any variable over 64 MiB, are Dask arrays.

    Examples
    --------
    >>> import fdaxr, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fdaxr.save(fdaxr.moments(fdaxr.simulate.demo()), f"{folder}/moments.zarr")
    ...     fdaxr.mgph(fdaxr.load(f"{folder}/moments.zarr"), rng=1).reject.values
    array([False,  True,  True])
    """
    place = Place(path, storage_options)
    attrs = root_attrs(place)
    version = attrs.get("fdaxr_format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{place.name!r} has format {version}, from a newer fdaxr; this one reads up to "
            f"format {FORMAT}. Upgrade fdaxr."
        )
    if version is None or "fdaxr_manifest" not in attrs:
        raise InputError(
            f"{place.name!r} was only partly written. Save it again."
            if "fdaxr_version" in attrs
            else f"{place.name!r} was not written by fdaxr.save. Use fdaxr.read_curves."
        )
    manifest = attrs["fdaxr_manifest"]
    stored = _open_whole(place, manifest["variables"])

    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for key, entry in manifest["variables"].items():
        variable = stored.variables[key].to_base_variable()
        is_curves = "array" in manifest and not entry["coord"] and "contrast" not in entry["dims"]
        if is_curves or variable.nbytes > _LOADED_WHOLE:
            variable = read_lazily(variable)
        mask = stored[f"_missing_{key}"].values if entry["masked"] else None
        values = decode(variable, mask, entry)
        if (
            isinstance(values, np.ndarray)
            and values.dtype == object
            and entry["dims"] == [entry["name"]]
        ):
            values = pd.Index(values, object, tupleize_cols=False)
        elif isinstance(values, pd.api.extensions.ExtensionArray):
            values = pd.Index(values) if entry["dims"] == [entry["name"]] else values
        as_it_is = isinstance(values, np.ndarray)  # or xarray would infer a type for objects
        own = xr.Variable(entry["dims"], values, from_json(entry["attrs"]), fastpath=as_it_is)
        (coords if entry["coord"] else variables)[entry["name"]] = own
    data = xr.Dataset(variables, coords, from_json(manifest["attrs"]))
    if manifest["multi_index"]:
        data = data.set_index(manifest["multi_index"])
    if "array" not in manifest:
        return data
    array = data[manifest["array"][0]]
    array.name = from_json(manifest["array"][1])
    return array
