"""Where a store lies, and how it is replaced without risk to the old one."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from fdaxr._errors import InputError, require
from fdaxr._labelled.questions.options import Path


class Place:
    """A local path or an fsspec URL."""

    def __init__(self, url: Path, options: Mapping[str, Any] | None) -> None:
        self.name, self.options = os.fspath(url).rstrip("/"), dict(options or {})
        if self.name.startswith("s3://"):
            require("s3fs", "io", "A store on S3")
        self.fs, self.path = fsspec.url_to_fs(self.name, **self.options)
        self.fs.invalidate_cache()
        self.local = isinstance(self.fs, LocalFileSystem)

    def beside(self, suffix: str) -> "Place":
        """A place with a longer name."""
        return Place((self.path if self.local else self.name) + suffix, self.options)

    def exists(self, key: str = "") -> bool:
        """Whether anything is there now."""
        self.fs.invalidate_cache()
        return bool(self.fs.exists(f"{self.path}/{key}".rstrip("/")))

    def remove(self) -> None:
        """Delete what is there. The root's metadata goes first, so no part can pass for whole."""
        if self.exists("zarr.json"):
            self.fs.rm_file(f"{self.path}/zarr.json")
        if self.exists():
            self.fs.rm(self.path, recursive=True)

    def move(self, target: "Place") -> None:
        """Rename; or where that cannot be done, copy with the root's metadata last."""
        if self.local:
            os.rename(self.path, target.path)
            return
        self.fs.invalidate_cache()
        root = f"{self.path}/zarr.json"
        for name in sorted(self.fs.find(self.path), key=lambda name: name == root):
            self.fs.cp_file(name, target.path + name[len(self.path) :])

    def arguments(self) -> dict[str, Any]:
        """For zarr and xarray."""
        if self.local:
            return {"store": self.path}
        return {"store": self.name, "storage_options": self.options or None}


def check_target(place: Place, overwrite: bool) -> None:
    """Refuse to replace anything unasked, and anything that is not a store."""
    if not place.exists() or (
        place.local and os.path.isdir(place.path) and not os.listdir(place.path)
    ):
        return
    if not overwrite:
        raise FileExistsError(
            f"{place.name!r} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )
    if not (place.exists("zarr.json") or place.exists(".zgroup")):
        raise InputError(
            f"{place.name!r} is not a zarr store, so it is left alone. Remove it first."
        )


@contextmanager
def replacing(place: Place, overwrite: bool) -> Iterator[Place]:
    """A scratch place whose content takes the target's name only if all goes well."""
    check_target(place, overwrite)
    token = uuid.uuid4().hex[:8]
    new, old = place.beside(f".partial-{token}"), place.beside(f".previous-{token}")
    try:
        yield new
        check_target(place, overwrite)
        replaced = place.exists()
        if replaced:
            place.move(old)
        try:
            place.remove()
            new.move(place)
        except BaseException:
            place.remove()
            if replaced:
                old.move(place)
                old.remove()
            raise
        old.remove()
    finally:
        with suppress(OSError):
            new.remove()
