"""Collect values in memory, or for `convert` in scratch files."""

import math
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from fdaxr._core.arrays import Array, spans
from fdaxr._edges.storage.chunking import chunk_shape
from fdaxr._graph.tasks import BigArray


class _OnDisk:
    """A file as an array. It is mapped only during each access, so its pages do not pile up."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.path, self.shape, self.dtype, self.ndim = path, shape, np.dtype(dtype), len(shape)

    def __getitem__(self, index: Any) -> Array:
        return np.array(np.memmap(self.path, self.dtype, "r", shape=self.shape)[index])

    def reshape(self, shape: tuple[int, ...]) -> "_OnDisk":
        return _OnDisk(self.path, shape, self.dtype)

    def __setitem__(self, index: Any, values: Array) -> None:
        np.memmap(self.path, self.dtype, "r+", shape=self.shape)[index] = values


class Spool:
    """An array that grows by rows."""

    def __init__(self, scratch: str | None, expected_rows: int = 0) -> None:
        self._path = None if scratch is None else Path(scratch) / uuid.uuid4().hex
        self._expected = expected_rows
        self._room = np.empty(0)  # What is never written of it takes no memory.
        self._parts: list[Array] = []
        self.rows = 0

    def append(self, rows: Array) -> None:
        """Add rows, in the type of the first."""
        start, self.rows = self.rows, self.rows + len(rows)
        if self._path is not None:
            self._parts = self._parts or [rows[:0].copy()]
            with self._path.open("ab") as file:
                file.write(np.ascontiguousarray(rows, self._parts[0].dtype).data)
            return
        if not start and self._expected > len(rows):
            with suppress(MemoryError):
                self._room = np.empty((self._expected, *rows.shape[1:]), rows.dtype)
        if self.rows <= len(self._room):
            self._room[start : self.rows] = rows
            self._parts = [self._room[: self.rows]]
        else:
            self._parts.append(rows)

    def array(self) -> Any:
        """All rows, as something that can be indexed."""
        if self._path is not None:
            first = self._parts[0]
            return _OnDisk(self._path, (self.rows, *first.shape[1:]), first.dtype)
        if self._parts[1:]:
            self._parts, self._room = [np.concatenate(self._parts)], np.empty(0)
        return np.require(self._parts[0], requirements="W")  # pandas lends its own read-only.


def full(shape: tuple[int, ...], value: np.generic, scratch: str | None) -> Any:
    """An array of one value, to be filled in."""
    spool = Spool(scratch)
    for rows in spans(shape[0], 2**22 // math.prod(shape[1:]) if scratch else shape[0]):
        spool.append(np.full((rows.stop - rows.start, *shape[1:]), value))
    return spool.array()


def as_array(values: Any, transposed: bool = False) -> BigArray:
    """A NumPy or Dask array, with the curves along its first axis."""
    if isinstance(values, _OnDisk):
        step = -1 if transposed else 1
        chunks = chunk_shape(values.shape[::step])[::step]
        values = da.from_array(values, chunks, name=False, meta=np.empty(0, values.dtype))
    return cast(BigArray, values.T if transposed else values)
