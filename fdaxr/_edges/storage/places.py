"""Where a store lies, and how it is replaced without risk to the old one."""

import errno
import json
import os
import pathlib
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from fdaxr._errors import InputError, listing, require
from fdaxr._labelled.questions.options import Path

SAVE_ID = "fdaxr_id"
_FORMATS = """
    bz2 csv doc docx eps feather gif gz h5 hdf5 htm html jpeg jpg json mat nc npy npz ods odt
    parquet pdf pickle pkl png pptx ps rda rdata rds rtf sav svg tex tif tiff tsv webp xls xlsm xlsx
    xml xz yaml yml zarr zip
"""


class Place:
    """A local path or an fsspec URL."""

    def __init__(self, url: Path, options: Mapping[str, object] | None) -> None:
        self.name, self.options = os.fspath(url).rstrip("/"), dict(options or {})
        if self.name.startswith("s3://"):
            require("s3fs", "io", "A store on S3")
        self.fs, self.path = fsspec.url_to_fs(self.name, **self.options)
        self.fs.invalidate_cache()
        self.local = isinstance(self.fs, LocalFileSystem)
        if self.local:  # A link stays, and what it points to is replaced.
            self.path = os.path.realpath(self.path)

    def beside(self, suffix: str) -> "Place":
        """A place with a longer name."""
        return Place((self.path if self.local else self.name) + suffix, self.options)

    def exists(self, key: str = "") -> bool:
        """Whether anything is there now."""
        self.fs.invalidate_cache()
        return bool(self.fs.exists(f"{self.path}/{key}".rstrip("/")))

    def files(self) -> list[str]:
        """The keys below this place, without the empty objects that mark folders."""
        self.fs.invalidate_cache()
        names = (name[len(self.path) + 1 :] for name in self.fs.find(self.path))
        return [name for name in names if name and not name.endswith("/")]

    def is_vacant(self) -> bool:
        """Whether there is nothing, or an empty folder."""
        if self.local and os.path.isdir(self.path):
            return not os.listdir(self.path)
        return not self.exists() or (
            not self.local and self.fs.isdir(self.path) and not self.files()
        )

    def holds(self, other: "Place") -> bool:
        """Whether another place is this one, or lies within it."""
        same = self.fs.protocol == other.fs.protocol
        return same and f"{other.path}/".startswith(f"{self.path.rstrip('/')}/")

    def remove(self) -> None:
        """Delete what is there. The root's metadata goes first, so no part can pass for whole."""
        if self.local and os.path.isdir(self.path):
            pathlib.Path(self.path, "zarr.json").unlink(missing_ok=True)
            shutil.rmtree(self.path)
        elif not self.local:
            for key in sorted(self.files(), key=lambda key: key != "zarr.json"):
                self.fs.rm_file(f"{self.path}/{key}")  # `rm` would expand [ ], * and ?.

    def move(self, target: "Place") -> None:
        """Rename; or where that cannot be done, copy with the root's metadata last."""
        if self.local:
            os.rename(self.path, target.path)
            return
        for key in sorted(self.files(), key=lambda key: key == "zarr.json"):
            self.fs.cp_file(f"{self.path}/{key}", f"{target.path}/{key}")

    def save_id(self) -> str | None:
        """What tells the store that is here now from one that was saved here before."""
        with suppress(OSError, ValueError, KeyError):
            return str(
                json.loads(self.fs.cat_file(f"{self.path}/zarr.json"))["attributes"][SAVE_ID]
            )
        return None

    def arguments(self) -> dict[str, Any]:
        """For zarr and xarray."""
        if self.local:
            return {"store": self.path}
        return {"store": self.name, "storage_options": self.options or None}


def check_target(place: Place, overwrite: bool) -> None:
    """Refuse to replace anything unasked, and anything that is not a store."""
    if place.is_vacant():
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
def naming_a_full_disk(target: str) -> Iterator[None]:
    """Say what could not be written, and that nothing was lost."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            error.errno,
            f"There is no room on the disk to write {target!r}. What was there before is "
            "unchanged. Free some space, or write elsewhere.",
        ) from error


def write_file(path: Path, content: bytes) -> None:
    """Replace a file only once its successor is whole. Links and permissions stay."""
    target = pathlib.Path(os.path.realpath(path))
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
        pathlib.Path(path).write_bytes(content)
        return
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    scratch = target.with_name(f".fdaxr-{uuid.uuid4().hex[:8]}")
    try:
        with naming_a_full_disk(os.fspath(path)), scratch.open("xb") as file:
            if target.exists():
                shutil.copymode(target, scratch)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing(place: Place, overwrite: bool) -> Iterator[Place]:
    """A scratch place whose content takes the target's name only if all goes well."""
    check_target(place, overwrite)
    token = uuid.uuid4().hex[:8]
    new, old = place.beside(f".partial-{token}"), place.beside(f".previous-{token}")
    try:
        if place.local and os.path.isdir(place.path):  # What was private stays so throughout.
            os.mkdir(new.path, 0o700)
            shutil.copymode(place.path, new.path)
            with suppress(OSError, AttributeError):
                os.chown(new.path, -1, os.stat(place.path).st_gid)
        yield new
        check_target(place, overwrite)
        replaced = not place.is_vacant()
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


def named_format(path: Path) -> str | None:
    """The ending of a name, if it promises a format."""
    suffix = pathlib.PurePath(os.fspath(path).rstrip("/")).suffix.lower()
    return suffix if suffix.lstrip(".") in _FORMATS.split() else None


def check_format(path: Path, what: str, endings: Sequence[str]) -> None:
    """Refuse a name that promises another format than would be written."""
    if (suffix := named_format(path)) and suffix not in endings:
        raise InputError(
            f"Cannot write {what} as {suffix}. End {os.fspath(path)!r} in one of: "
            f"{listing(endings, 20)}."
        )
