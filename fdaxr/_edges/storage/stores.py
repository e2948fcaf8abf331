"""Save curves, contrasts, moments and results as zarr stores."""

import re
import uuid
import warnings
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from fdaxr._edges.storage.chunking import chunk_shape, reads_unguarded
from fdaxr._edges.storage.encoding import encode, to_json
from fdaxr._edges.storage.places import SAVE_ID, Place, named_format, naming_a_full_disk, replacing
from fdaxr._errors import InputError, warn
from fdaxr._graph.tasks import sent_ahead
from fdaxr._labelled.questions.options import Path
from fdaxr._version import __version__

FORMAT = 1
COMPRESSOR = ZstdCodec(level=1, checksum=True)
# xarray would act on these when it reads the store, so only the manifest keeps them.
_ACTIVE_ATTRS = {"scale_factor", "add_offset", "missing_value", "coordinates", "dtype", "bounds"}


def plain_attrs(
    attrs: Mapping[Hashable, object], hidden: Collection[str] = ()
) -> dict[str, object]:
    """The attributes that are written for plain xarray to see, beside the manifest."""
    return {
        key: to_json(value)
        for key, value in attrs.items()
        if isinstance(key, str) and not key.startswith(("_", "fdaxr"))
        if key not in _ACTIVE_ATTRS and key not in hidden and not isinstance(to_json(value), list)
    }


def _stored_name(name: Hashable) -> str:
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
        variables[key] = xr.Variable(dims, sent_ahead(values), plain_attrs(variable.attrs, hidden))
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
            chunks = tuple(max(*sizes, 1) for sizes in variable.chunks)
            variables[key] = variable.chunk(dict(zip(variable.dims, chunks, strict=True)))
        encoding[key] = {"chunks": chunks, "compressors": [COMPRESSOR]}
    flat = xr.Dataset(variables, attrs=plain_attrs(data.attrs))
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
    flat.attrs |= {"fdaxr_version": __version__, SAVE_ID: uuid.uuid4().hex}
    place = Place(path, storage_options)
    if named_format(path) not in (None, ".zarr"):
        warn(
            f"{place.name!r} will be a zarr store, which is a folder, whatever its ending. End it "
            "in .zarr."
        )
    if overwrite and reads_unguarded(
        data if isinstance(data, xr.Dataset) else data.to_dataset(name=name), place
    ):
        warn(
            f"These data are read lazily from {place.name!r}, which is being replaced. Open the "
            "store again afterwards: the old object would read the new chunks in the old order."
        )
    with naming_a_full_disk(place.name), replacing(place, overwrite) as scratch:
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
