"""Chunks that suit the pass over the curves."""

import math
import os
import uuid
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks

from fdaxr._core.arrays import Array
from fdaxr._edges.storage.places import Place
from fdaxr._errors import InputError
from fdaxr._graph.scan import BLOCK_VALUES


def chunk_shape(shape: tuple[int, ...], size: int = BLOCK_VALUES) -> tuple[int, ...]:
    """Blocks of whole rows for a tall array. For a long one, all rows and part of the points."""
    chunks = [max(length, 1) for length in shape]
    tall = len(shape) < 2 or shape[0] >= math.prod(shape[1:])
    for axis in [0] * tall + (1 + np.argsort(shape[1:])[::-1]).tolist() + [0] * bool(shape):
        if shape:
            chunks[axis] = min(max(size * chunks[axis] // math.prod(chunks), 1), chunks[axis])
    return tuple(chunks)


class _Guarded:
    """A variable of a store, which refuses to be read once another store has taken its place."""

    def __init__(self, variable: xr.Variable, place: Place) -> None:
        self._variable, self._place, self._id = variable, place, place.save_id()
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        try:
            return np.asarray(self._variable[index].values)
        finally:  # A chunk is read by its path, whatever has been written there since.
            if self._place.save_id() != self._id:
                raise InputError(
                    f"{self._place.name!r} was replaced or removed after these lazy curves were "
                    "opened from it. Open it again."
                )


def read_lazily(variable: xr.Variable, store: Place | None = None) -> xr.Variable:
    """A variable of an open file as a Dask array, in whole multiples of its stored chunks."""
    stored: Any = variable.encoding.get("chunks") or variable.encoding.get("chunksizes")
    if variable.dtype.kind in "OT":
        chunks: Any = stored or chunk_shape(variable.shape, 2**19)
    elif stored and variable.nbytes:
        limit = max(BLOCK_VALUES, math.prod(stored)) * variable.dtype.itemsize
        chunks = normalize_chunks("auto", variable.shape, limit, variable.dtype, tuple(stored))
    else:
        chunks = chunk_shape(variable.shape)
    # A token made from the file's name would not change when the file does.
    name = f"read-{uuid.uuid4().hex}"
    if store is not None and variable.ndim:
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        lazy = da.from_array(
            _Guarded(variable, store), chunks, name, asarray=False, fancy=False, meta=meta
        )
        return xr.Variable(variable.dims, lazy, variable.attrs)
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True)), name=name).drop_encoding()


def reads_unguarded(data: xr.Dataset, place: Place) -> bool:
    """Whether some variable is read lazily from a place through plain xarray."""
    sources: list[object] = [variable._data for variable in data.variables.values()]
    for layer in getattr(data.__dask_graph__(), "layers", {}).values():
        if layer.is_materialized() and len(layer) == 1:
            sources += [getattr(task, "value", task) for task in layer.values()]
    for source in sources:
        while type(source).__module__.startswith("xarray"):  # wrappers for lazy indexing
            source = (
                getattr(source, "_array", None) if not hasattr(source, "array") else source.array
            )
        if within := getattr(source, "store_path", None):
            root = getattr(within.store, "root", None) or getattr(within.store, "path", "")
            if (
                f"{place.path}/"
                in f"{os.path.realpath(root) if place.local else root}/{within.path}/"
            ):
                return True
    return False
