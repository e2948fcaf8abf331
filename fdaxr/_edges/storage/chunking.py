"""Chunks that suit the pass over the curves."""

import math
import uuid
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks

from fdaxr._graph.scan import BLOCK_VALUES


def chunk_shape(shape: tuple[int, ...], size: int = BLOCK_VALUES) -> tuple[int, ...]:
    """Blocks of whole rows for a tall array. For a long one, all rows and part of the points."""
    chunks = [max(length, 1) for length in shape]
    tall = len(shape) < 2 or shape[0] >= math.prod(shape[1:])
    for axis in [0] * tall + (1 + np.argsort(shape[1:])[::-1]).tolist() + [0] * bool(shape):
        if shape:
            chunks[axis] = min(max(size * chunks[axis] // math.prod(chunks), 1), chunks[axis])
    return tuple(chunks)


def read_lazily(variable: xr.Variable) -> xr.Variable:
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
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True)), name=name).drop_encoding()
