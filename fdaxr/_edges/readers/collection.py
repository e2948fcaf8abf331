"""Several files or sheets: one for each trial or subject, or one for each group."""

import glob
import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import Axis, assemble
from fdaxr._edges.readers.cells import mostly_numeric
from fdaxr._edges.readers.columns import read_trial
from fdaxr._edges.readers.encodings import COMPRESSED
from fdaxr._edges.readers.labels import as_labels, from_pattern, match_pattern, outside_labels
from fdaxr._edges.readers.layouts import find_layout, only_time, read_table, time_columns
from fdaxr._edges.readers.observations import Observations
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.tables import PARQUET, Table, open_table
from fdaxr._edges.readers.wide import name_series
from fdaxr._edges.readers.workbooks import SPREADSHEETS
from fdaxr._errors import InputError, Notes, listing, plural, warn
from fdaxr._labelled.inputs.factors import label_values

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".mot", ".sto", *COMPRESSED, *SPREADSHEETS, *PARQUET)


class Part(NamedTuple):
    """One table of a collection."""

    path: Path
    name: str  # its path below the common folder, or its sheet
    sheet: tuple[str | int, ...]


def _in_natural_order(path: Path) -> list[tuple[int, str]]:
    return [(int(p), "") if p.isdigit() else (-1, p) for p in re.split(r"(\d+)", str(path))]


def files_of(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], request: Request
) -> list[Part]:
    """The tables in a folder and below it, those that a glob matches, or those of a list."""
    if isinstance(source, str | os.PathLike):
        root = Path(source).expanduser()
        found = (
            root.rglob("*") if root.is_dir() else map(Path, glob.glob(str(root), recursive=True))
        )
        paths = sorted((p for p in found if p.is_file()), key=_in_natural_order)
        if root.is_dir():
            hidden = (".", "~$", "__MACOSX")
            paths = [
                p for p in paths if not any(s.startswith(hidden) for s in p.relative_to(root).parts)
            ]
            if others := [p.name for p in paths if p.suffix.lower() not in _TABLES]:
                request.remarks.append(f"{listing(others, 3)} left out")
            paths = [p for p in paths if p.suffix.lower() in _TABLES]
        if isinstance(request.labels, str | os.PathLike):
            paths = [p for p in paths if p.resolve() != Path(request.labels).resolve()]
    else:
        paths = [Path(path).expanduser() for path in source]
    paths = [p for p in paths if not {p.name, p.stem} & set(request.ignore)]
    if absent := [str(path) for path in paths if not path.is_file()] or [str(source)] * (not paths):
        raise FileNotFoundError(f"There is no file of curves at {str(absent[0])!r}.")
    whole = [Path(os.path.abspath(path)) for path in paths]
    if len(set(whole)) < len(whole):
        raise InputError("A file is listed twice. List each once.")
    return [Part(path, path.as_posix(), request.sheet) for path in whole]


def _stem(name: str) -> str:
    return re.sub(r"\.[A-Za-z]\w{1,6}(\.(gz|bz2|xz))?$", "", name)


def _part_labels(parts: list[Part], of_sheets: bool, request: Request) -> dict[str, pd.Series]:
    """From the names of the parts. A pattern is about as many folders as it has slashes."""
    root = "" if of_sheets else os.path.commonpath([part.path.parent for part in parts])
    names = [p.name if of_sheets else p.path.relative_to(root).as_posix() for p in parts]
    cells = {"sheet" if of_sheets else "file": pd.Series(names, dtype=object)}
    if pattern := request.pattern:
        depth = pattern.replace("[^/]", "").count("/") + 1
        tails = names if of_sheets else ["/".join(part.path.parts[-depth:]) for part in parts]
        stems = tails if of_sheets else list(map(_stem, tails))
        fits = all(match_pattern(stems, pattern, "[^/]+")) or not any(
            match_pattern(tails, pattern, "[^/]+")
        )
        cells |= from_pattern(stems if fits else tails, pattern, "[^/]+")
    ways = {
        "path": names,
        "name": [Path(name).name for name in names],
        "full": [part.name for part in parts],
    }
    ways |= {f"{way} stem": list(map(_stem, texts)) for way, texts in ways.items()}
    ways |= {name: column.tolist() for name, column in cells.items()}
    return cells | {
        n: c.reset_index(drop=True)
        for n, c in outside_labels(ways, len(parts), request).items()
        if n not in cells
    }


def _read_part(table: Table, request: Request, of_groups: bool) -> xr.DataArray:
    times = time_columns(table, request)
    lone = not times and all(
        mostly_numeric(table.first[i]) for i in range(min(len(table.names), 20))
    )
    lone &= table.header is not None and not any(
        len(run) > 2 for run in name_series(table, request).values()
    )
    if (
        request.layout == "auto"
        and not of_groups
        and (lone or find_layout(table, request, times) == "columns")
    ):
        return read_trial(
            table, replace(request, scratch=None), only_time(table, times) if times else None
        )
    return read_table(table, replace(request, scratch=None))


def read_collection(parts: list[Part], request: Request) -> xr.DataArray:
    """All parts' curves on the union of their grids, or on the grid that was asked for."""
    of_sheets = len(request.sheet) > 1
    cells, opened = (
        _part_labels(parts, of_sheets, request),
        open_table(
            parts[0].path,
            replace(request, sheet=parts[0].sheet, remarks=[], warnings=Notes(quiet=True)),
        ),
    )
    factor = (*request.by, "group")[0]
    if len(cells) == 1 and not opened.matches(factor):  # Nothing else can give the groups.
        (names,) = cells.values()
        cells[factor] = names if of_sheets else names.map(_stem)
    grouping = next((c for name, c in cells.items() if name.casefold() == factor.casefold()), None)
    of_groups = (
        grouping is not None and grouping.is_unique and len(cells) <= 2 and not request.value
    )
    of_groups &= len(opened.names) > 2 and parts[0].path.suffix.lower() not in (".mot", ".sto")
    names_of_files = {name for part in parts for name in (part.path.name, part.path.stem)}
    inner = replace(
        request.without_labels(cells),
        regrid=None,
        cycle=False,
        ignore=tuple(n for n in request.ignore if n not in names_of_files),
    )

    points: dict[Hashable, int] = {}
    seen, first, labels = None, None, []
    owner: list[int] = []
    for number, part in enumerate(parts):
        asked = replace(inner, sheet=part.sheet, remarks=[], warnings=Notes(quiet=True))
        try:
            data = _read_part(open_table(part.path, asked), asked, of_groups)
            first = data if first is None else first
            data = _like(data, first)
        except InputError as error:
            raise type(error)(f"In {Path(part.name).name!r}: {error}") from error
        for line in asked.warnings[: max(10 - len(request.warnings), 0)]:
            warn(f"In {Path(part.name).name!r}: {line}", request.warnings)
        request.remarks.extend(remark for remark in asked.remarks if remark not in request.remarks)
        count, size = data.shape[:2]
        point = np.array(
            [points.setdefault(t, len(points)) for t in data.get_index(data.dims[1]).tolist()],
            np.int32,
        )
        values = np.asarray(data.values, np.float64).reshape(count * size, -1)
        seen = seen or Observations(values.shape[1], request)
        curve = np.repeat(np.arange(count, dtype=np.int32) + len(owner), size)
        seen.append(curve, np.tile(point, count), values, range(len(curve)))
        own_labels = {
            str(n): label_values(c)
            for n, c in data.coords.variables.items()
            if c.dims == ("curve",)
        }
        labels.append(
            pd.DataFrame(
                {"name" if n == "curve" else n: c for n, c in own_labels.items()}, range(count)
            )
        )
        owner += [number] * count
    seen, first = cast(Observations, seen), cast(xr.DataArray, first)

    cells = dict(pd.concat(labels).items()) | {
        name: column.iloc[owner] for name, column in cells.items()
    }
    time = first[first.dims[1]].attrs
    axis = Axis(pd.Index(list(points)), time.get("long_name"), time.get("units"))
    if axis.points.dtype == object and not all(isinstance(point, str) for point in points):
        raise InputError("The parts write their times in different ways. Use one.")
    joined, axis = seen.on_one_grid(axis, len(owner), lambda curve: parts[owner[curve]].name)
    request.remarks.insert(0, plural(len(parts), "sheet" if of_sheets else "file"))
    components = (
        first["component"].values.tolist()
        if first.ndim == 3
        else [str(first.name)] * bool(first.name)
    )
    return assemble(
        joined, axis, as_labels(cells, request), request, components, first.attrs.get("units")
    )


def _like(data: xr.DataArray, first: xr.DataArray) -> xr.DataArray:
    """With the components of the first part, in their order, and in its units."""
    ours, theirs = (list(x["component"].values if x.ndim == 3 else ()) for x in (data, first))
    if set(ours) != set(theirs):
        raise ambiguous(
            f"Its variables ({listing(ours or [data.name])}) are not those of the first part "
            f"({listing(theirs or [first.name])}).",
            option("value"),
            option("layout", "columns") + " if each column is a curve",
        )
    if (
        ours == theirs == []
        and data.name != first.name
        and str(data.name).casefold() != str(first.name).casefold()
    ):
        raise ambiguous(
            f"Its variable is {data.name!r}, and that of the first part is {first.name!r}.",
            option("value"),
            option("layout", "columns") + " if that names the curve",
        )
    for a, b in ((data, first), (data[data.dims[1]], first[first.dims[1]])):
        if len({a.attrs.get("units"), b.attrs.get("units")} - {None}) > 1:
            raise InputError(
                f"It is in {a.attrs['units']}, and the first part is in {b.attrs['units']}. Use "
                "one unit."
            )
    return data.sel(component=theirs) if ours != theirs else data
