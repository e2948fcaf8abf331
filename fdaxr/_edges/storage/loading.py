"""Open our stores, also after xarray has edited them.

Such a copy keeps our manifest among its attributes, but the manifest may no longer be true. So the
arrays decide what there is, and the manifest only restores types where it still fits.
"""

import collections
import glob
import re
from collections.abc import Hashable, Mapping
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from fdaxr._core.arrays import Array
from fdaxr._edges.storage.chunking import read_lazily
from fdaxr._edges.storage.encoding import decode, from_json
from fdaxr._edges.storage.places import Place
from fdaxr._edges.storage.stores import COMPRESSOR, FORMAT, plain_attrs
from fdaxr._errors import InputError, listing
from fdaxr._labelled.inputs.dependence import SHARED, inherited_notes
from fdaxr._labelled.questions.options import Path

_LOADED_WHOLE = 2**26  # bytes; larger variables stay lazy
_FORMAT_1_SHARED = re.compile(
    r"Several curves have the same '(.*?)' \(.*--average or --repeated\)\."
)
Entry = dict[str, Any]  # a variable's part of the manifest


def root_attrs(place: Place) -> dict[str, Any]:
    """The attributes of a store's root group."""
    if place.name.lower().endswith(".zip") and place.exists():
        raise InputError(
            f"{place.name!r} is a zip file. Unpack it, and open the store or table in it."
        )
    try:
        return dict(zarr.open_group(**place.arguments(), mode="r", use_consolidated=False).attrs)
    except (OSError, ValueError) as error:
        kept = place.fs.glob(f"{glob.escape(place.path)}.previous-*")
        hint = f" An interrupted save kept the old store at {listing(kept)}." if kept else ""
        if not place.exists():
            raise FileNotFoundError(f"There is no store at {place.name!r}.{hint}") from error
        if place.exists(".zarray") or "ContainsArray" in type(error).__name__:
            raise without_dimension_names(place) from error
        raise InputError(
            f"{place.name!r} is not a zarr group, or was only partly written.{hint}"
        ) from error


def without_dimension_names(place: Place) -> InputError:
    """The error for a store that was not written by xarray."""
    return InputError(
        f"{place.name!r} holds zarr arrays without dimension names. In Python, label one with "
        "fdaxr.curves(dask.array.from_zarr(...), group=...) and save that."
    )


def _check_whole(place: Place, entries: dict[str, Entry]) -> None:
    """Refuse a store of which part is missing: zarr would read that as zeros or NaN.

    We write every chunk and consolidate the metadata. Other writers leave out empty chunks.
    """
    listed = zarr.open_group(**place.arguments(), mode="r").metadata.consolidated_metadata
    arrays = dict(zarr.open_group(**place.arguments(), mode="r", use_consolidated=False).arrays())
    chunks = (re.fullmatch(r"([^/]+)/c(/\d+)*", name) for name in place.files())
    found = collections.Counter(match[1] for match in chunks if match)
    for key in entries.keys() | {f"_missing_{key}" for key in entries if entries[key]["masked"]}:
        array = arrays.get(key)
        if array is None:
            lost = listed is not None and key in listed.metadata
        else:
            ours = listed is not None and not array.shards and array.compressors == (COMPRESSOR,)
            lost = ours and found[key] < array.nchunks
        if lost:
            raise InputError(
                f"{place.name!r} is incomplete: part of {key!r} is missing. Copy or save it again. "
                "If xarray wrote it, write it with write_empty_chunks=True, or with fdaxr.save."
            )


def _open(place: Place, entries: dict[str, Entry]) -> xr.Dataset:
    """With packing, fill values and times decoded as the arrays' own attributes say."""
    raw: xr.Dataset = xr.open_zarr(
        **place.arguments(), consolidated=False, chunks=None, decode_cf=False
    )
    dates: dict[str, Any] = {}
    durations = {}
    for key, entry in entries.items():
        if entry["as"] == "cftime":
            dates[key] = xr.coders.CFDatetimeCoder(use_cftime=True)
        else:
            dates[key] = entry["as"] == "time" and xr.coders.CFDatetimeCoder(
                time_unit=entry["dtype"][4:-1]
            )
        durations[key] = entry["as"] == "time"
    decoded: xr.Dataset = xr.decode_cf(raw, decode_times=dates, decode_timedelta=durations)
    return decoded


def _attrs(
    stored: Mapping[Hashable, object], recorded: object, hidden: tuple[str, ...] = ()
) -> dict[Hashable, object]:
    """The manifest's attributes, with any change that was made to those that xarray sees."""
    attrs = from_json(recorded)
    written = plain_attrs(attrs, hidden)
    attrs = {key: value for key, value in attrs.items() if key in stored or key not in written}
    new = {key: value for key, value in stored.items() if not str(key).startswith("fdaxr")}
    return attrs | {key: value for key, value in new.items() if written.get(str(key)) != value}


def _restore(variable: xr.Variable, mask: Array | None, entry: Entry, name: str) -> xr.Variable:
    dims = [unquote(str(dim)) for dim in variable.dims]
    values = decode(variable, mask, entry)
    is_index, as_it_is = dims == [name], isinstance(values, np.ndarray)
    if is_index and as_it_is and values.dtype == object:
        values, as_it_is = pd.Index(values, object, tupleize_cols=False), False
    elif is_index and isinstance(values, pd.api.extensions.ExtensionArray):
        values = pd.Index(values)
    hidden = ("units", "calendar") if entry["as"] in ("time", "cftime") else ()
    # Without the fast path, xarray would infer a type for objects.
    return xr.Variable(
        dims, values, _attrs(variable.attrs, entry["attrs"], hidden), fastpath=as_it_is
    )


def _mark_subjects(data: xr.Dataset) -> None:
    """The first release kept a reader's warning about shared subjects as text alone."""
    for line in inherited_notes(data) + [n for v in data.values() for n in inherited_notes(v)]:
        if (match := _FORMAT_1_SHARED.fullmatch(line)) and match[1] in data.coords:
            data.variables[match[1]].attrs[SHARED] = line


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
    entries = manifest["variables"]
    _check_whole(place, entries)
    stored = _open(place, entries)

    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    masks = {f"_missing_{key}" for key in entries}
    for key in dict.fromkeys(
        k
        for k in (*entries, *map(str, stored.variables))
        if k in stored.variables and k not in masks
    ):
        variable = stored.variables[key].to_base_variable()
        entry = entries.get(key, {"as": "is", "name": key, "attrs": ["dict"], "coord": False})
        is_coord = entry["coord"] or key in stored.coords
        is_curves = "array" in manifest and not is_coord and "contrast" not in variable.dims
        if is_curves or variable.nbytes > _LOADED_WHOLE:
            variable = read_lazily(variable, place)
        mask = stored.variables.get(f"_missing_{key}")
        missing = None if mask is None else mask.transpose(*variable.dims).values.astype(bool)
        restored = _restore(variable, missing, entry, entry["name"])
        (coords if is_coord else variables)[entry["name"]] = restored
    data = xr.Dataset(variables, coords, _attrs(stored.attrs, manifest["attrs"]))
    multi = manifest["multi_index"]
    data = data.set_index({d: names for d, names in multi.items() if set(names) <= set(coords)})
    _mark_subjects(data)
    if "array" not in manifest or list(data) != manifest["array"][:1]:
        return data
    array = data[manifest["array"][0]]
    array.name = from_json(manifest["array"][1])
    return array
