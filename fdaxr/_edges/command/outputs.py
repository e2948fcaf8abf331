"""Where a command's result goes, and in which format."""

import importlib
import io
import os
from pathlib import Path

import click
import xarray as xr

import fdaxr
from fdaxr._edges.command.preparing import Flags, say
from fdaxr._edges.readers import check_apart
from fdaxr._edges.storage.places import Place, check_format, check_target, named_format, write_file
from fdaxr._edges.text import description, output, wording
from fdaxr._errors import InputError, listing
from fdaxr._labelled.results.summary import with_hypotheses

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_TABLES, _PAGES = (".csv", ".tsv", ".json"), (".html", ".htm")


def _suffix(flags: Flags) -> str | None:
    return named_format(flags["output"]) if flags["output"] else None


def check_outputs(flags: Flags, *inputs: str | None) -> None:
    """Fail before the long work, not after it."""
    kinds = {
        "output": (*_TABLES, ".zarr", *_PAGES, *_PICTURES),
        "report": _PAGES,
        "figure": _PICTURES,
    }
    taken, suffix = [path for path in inputs if path], _suffix(flags)
    for flag, endings in kinds.items():
        if not (path := flags[flag]):
            continue
        check_format(path, f"--{flag}", endings)
        place = Place(path, None)
        check_apart(taken, place)
        taken.append(path)
        if named_format(path) == ".zarr":
            check_target(place, flags["overwrite"])
        elif not place.local or os.path.isdir(path) or not Path(path).parent.is_dir():
            raise InputError(f"Cannot write {path!r}. Name a file in a folder that exists.")
    if flags["figure"] and named_format(flags["figure"]) is None:
        raise InputError(f"End --figure in one of: {listing(_PICTURES)}.")
    if flags["format"] and suffix not in (None, ".zarr", f".{flags['format']}"):
        raise InputError(
            f"--format {flags['format']} does not fit a name that ends in {suffix}. Change one of "
            "them."
        )
    if flags.get("cache") and Place(flags["output"] or os.devnull, None).holds(
        Place(flags["cache"], None)
    ):
        raise InputError("--cache lies within --output, which would replace it. Keep them apart.")
    if flags["report"] or flags["figure"] or suffix in (*_PAGES, *_PICTURES):
        importlib.import_module("fdaxr.plot")


def _picture(result: xr.Dataset, path: str) -> bytes:
    from fdaxr._edges.figures import Figure

    image = io.BytesIO()
    fdaxr.plot.overview(result, ax=Figure()).savefig(
        image, format=Path(path).suffix[1:].lower(), dpi=300
    )
    return image.getvalue()


def _page(result: xr.Dataset, margin: float | None) -> bytes:
    from fdaxr._edges.text.report import page

    return page(result, margin=margin)


def show(result: xr.Dataset, flags: Flags) -> None:
    """Print the result, and write each file that was asked for."""
    path, suffix, margin = flags["output"], _suffix(flags), flags["margin"]
    form = flags["format"] or (suffix or "").lstrip(".")
    if form in ("csv", "tsv"):
        text = output.as_delimited(
            result, flags["intervals"], margin, "," if form == "csv" else "\t"
        )
        for line in (wording.headline(result), *wording.question(with_hypotheses(result))):
            say(line)
    elif form == "json":
        text = output.as_json(result, margin)
    else:
        text = description.as_text(description.sections(result, margin)) + "\n"
    if path and suffix in (None, *_TABLES):
        write_file(path, text.encode())
    else:
        click.echo(text, nl=False)
    if suffix == ".zarr":
        fdaxr.save(result, path, overwrite=flags["overwrite"])
    for name in filter(None, (flags["report"], path if suffix in _PAGES else None)):
        write_file(name, _page(result, margin))
    for name in filter(None, (flags["figure"], path if suffix in _PICTURES else None)):
        write_file(name, _picture(result, name))
    for name in filter(None, (path, flags["report"], flags["figure"])):
        say(f"Wrote {name}.")
