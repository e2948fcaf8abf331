"""Finished replicate chunks, kept as zarr arrays under a key made from what they depend on.

    <cache>/<key>/seed                               the seed of the first run
    <cache>/<key>/<seed>/<start>-<stop>-<digest>     one chunk, an array (replicates, hypotheses)

A chunk's name holds the digest of its values, and only values that match it are used. So neither
a half-written chunk nor two writers at once can give a wrong number.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from fdaxr._core.arrays import Array


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        yield f"<{value.dtype.str}{value.shape}>".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    elif is_dataclass(value):
        yield from _pieces([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield f"({value!r})".encode()


def digest(value: object) -> str:
    """A hash of the content of numeric arrays, scalars, sequences and dataclasses."""
    state = hashlib.sha256()
    for piece in _pieces(value):
        state.update(piece)
    return state.hexdigest()[:32]


@dataclass(frozen=True)
class Cache:
    """The folder for one key."""

    fs: fsspec.AbstractFileSystem
    folder: str

    @classmethod
    def open(cls, url: str, key: str) -> "Cache":
        """Make the folder. Its path is absolute, so workers find it from anywhere."""
        fs, path = fsspec.url_to_fs(url, use_listings_cache=False)
        bucket = path.partition("/")[0]  # Making a folder would make a mistyped bucket too.
        if bucket and not isinstance(fs, LocalFileSystem) and not fs.exists(bucket):
            raise FileNotFoundError(f"there is no bucket {bucket!r}")
        fs.makedirs(f"{path}/{key}", exist_ok=True)
        return cls(fs, f"{path}/{key}")

    def record_seed(self, seed: int) -> int:
        """The first seed that was offered to this cache."""
        with suppress(OSError, ValueError):
            text = self.fs.cat_file(f"{self.folder}/seed")
            if re.fullmatch(rb"\d+\n", text):
                return int(text)
        self.fs.pipe_file(f"{self.folder}/seed", f"{seed}\n".encode())
        return seed

    def write(self, values: Array, seed: int, start: int) -> Array:
        """Keep a chunk, and pass it on."""
        import zarr

        files: dict[str, Any] = {}
        zarr.create_array(files, data=values, chunks=values.shape)
        name = f"{start}-{start + len(values)}-{digest((seed, start, self._key, values))}"
        for key, content in files.items():
            path = f"{self.folder}/{seed}/{name}/{key}"
            self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.fs.pipe_file(path, content.to_bytes())
        return values

    def names(self, seed: int) -> list[tuple[int, int, str]]:
        """Start, stop and path of what claims to be a chunk, in order."""
        paths: list[str] = []
        with suppress(FileNotFoundError):
            paths = self.fs.ls(f"{self.folder}/{seed}", detail=False)
        found = (re.search(r"/(\d+)-(\d+)-\w+$", path) for path in paths)
        return sorted((int(match[1]), int(match[2]), match.string) for match in found if match)

    def read(self, seed: int, replicates: int) -> Iterator[tuple[int, Array]]:
        """Start and values of the sound chunks among the first `replicates`, without overlap."""
        covered = 0
        for start, stop, path in self.names(seed):
            wanted = slice(max(covered - start, 0), replicates - start)
            if max(start, covered) < min(stop, replicates):
                values = self._load(path)
                if path.endswith(digest((seed, start, self._key, values))):
                    yield start + wanted.start, np.asarray(values)[wanted]
                    covered = stop

    @property
    def _key(self) -> str:
        return self.folder.rpartition("/")[2]

    def _load(self, path: str) -> Array | None:
        import zarr
        from zarr.core.buffer.cpu import Buffer

        with suppress(Exception):  # However a chunk is damaged, it is drawn again.
            files: dict[str, Any] = {
                name[len(path) + 1 :]: Buffer.from_bytes(self.fs.cat_file(name))
                for name in self.fs.find(path)
            }
            return np.asarray(zarr.open_array(files, mode="r")[...])
        return None
