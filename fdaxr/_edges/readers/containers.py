"""Open files of named arrays: NumPy's, MATLAB's and R's."""

import bz2
import lzma
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from fdaxr._core.arrays import Array, spans
from fdaxr._errors import InputError, TooLargeError, require
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.matching import unmasked

R_FILES = (".rda", ".rdata", ".rds")
CONTAINERS = (".npy", ".npz", ".mat", *R_FILES)


class Contents(NamedTuple):
    """Fields of structs are named ``S.field``, and matrices in a cell array ``C{1}``."""

    arrays: dict[str, Array]
    in_rows: set[str]  # matrices that were put together from one curve at a time
    frames: dict[str, pd.DataFrame]


def _check(size: float, path: Path) -> None:
    if size > 2 * 10**9:
        raise TooLargeError(
            f"{path.name!r} holds over 2 GB and must be read whole. Use netCDF or zarr."
        )
    ensure_fits(2.2 * size, f"Reading {path.name!r} whole", "Use netCDF or zarr.")


def _inflated(parts: Iterable[bytes], decompressor: Any, path: Path, size: int = 0) -> int:
    """Add the size of compressed data to `size`, and stop as soon as it is too large."""
    for part in parts:
        if not decompressor.eof:
            _check(size := size + len(decompressor.decompress(part)), path)
    return size


def _matlab(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        head, size = file.read(128), 0
        order: Literal["little", "big"] = "little" if head[126:] == b"IM" else "big"
        while head[124:] in (b"\0\1IM", b"\1\0MI") and len(tag := file.read(8)) == 8:  # v5 to v7
            kind, length = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
            end = file.tell() + length
            if kind == 15:
                pieces = (file.read(at.stop - at.start) for at in spans(length, 2**16))
                size = _inflated(pieces, zlib.decompressobj(), path, size)
            file.seek(end)
    if not head.startswith(b"MATLAB 7.3"):
        from scipy.io import loadmat

        return dict(loadmat(path, simplify_cells=True))
    sizes: list[int] = []
    with require("h5py", "io", "Reading MATLAB v7.3").File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    _check(sum(sizes), path)
    return dict(require("pymatreader", "io", "Reading MATLAB v7.3").read_mat(str(path)))


def _r_objects(path: Path) -> dict[str, Any]:
    rdata = require("rdata", "io", "Reading R's files")
    with path.open("rb") as file:
        unpackers = {
            b"\x1f\x8b": lambda: zlib.decompressobj(31),
            b"BZ": bz2.BZ2Decompressor,
            b"\xfd7": lzma.LZMADecompressor,
        }
        if unpacker := unpackers.get(file.peek(2)[:2]):
            _inflated(iter(lambda: file.read(2**10), b""), unpacker(), path)
    with warnings.catch_warnings(action="ignore"):  # about classes that it reads as plain values
        return (
            {path.stem: rdata.read_rds(path)}
            if path.suffix.lower() == ".rds"
            else dict(rdata.read_rda(path))
        )


def _load(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    _check(path.stat().st_size, path)
    if suffix == ".npy":
        return {path.stem: np.load(path, allow_pickle=False)}
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            _check(sum(member.file_size for member in archive.infolist()), path)
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    return _matlab(path) if suffix == ".mat" else _r_objects(path)


def _add(name: str, value: Any, contents: Contents) -> None:
    if isinstance(value, pd.DataFrame):
        contents.frames[name] = value.rename(columns=str).reset_index(drop=True)
        return
    if isinstance(value, dict):
        for field, item in value.items():
            _add(f"{name}.{field}", item, contents)
        return
    listed = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    items = (value if isinstance(value, list) else value.ravel().tolist()) if listed else []
    ranks = {np.ndim(item) for item in items if not isinstance(item, dict | list)}
    if items and all(isinstance(item, dict) for item in items):  # an array of structs
        for field in items[0]:
            _add(f"{name}.{field}", [item.get(field) for item in items], contents)
    elif ranks == {1}:  # Shorter curves end in NaN.
        _check(8 * len(items) * max(map(len, items)), Path(name))
        contents.arrays[name] = pd.DataFrame(map(pd.Series, items)).to_numpy()
        contents.in_rows.add(name)
    elif 2 in ranks:
        for number, item in enumerate(items, start=1):
            _add(f"{name}{{{number}}}", item, contents)
    elif isinstance(value, pd.Categorical):
        contents.arrays[name] = cast(Array, value)
    elif not listed or ranks == {0}:
        array = (
            np.array(items, object if any(isinstance(i, str) for i in items) else None)
            if listed
            else unmasked(value)
        )
        contents.arrays[name] = (
            array.ravel() if array.size == max(array.shape, default=0) else array
        )


def open_container(path: Path) -> Contents:
    """All that a file holds."""
    contents = Contents({}, set(), {})
    try:
        for name, value in _load(path).items():
            if not name.startswith("__"):
                _add(str(name), value, contents)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # These libraries have no common class of errors.
        raise InputError(
            f"Cannot read {path.name!r}: {error}. Save plain numeric or text arrays."
        ) from error
    return contents
