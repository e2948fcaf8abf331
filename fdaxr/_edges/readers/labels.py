"""Labels from outside the table: a pattern in names, or a second table."""

import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.cells import Cell, clean, read_labels
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.tables import open_table
from fdaxr._errors import InputError, listing, warn
from fdaxr._labelled.inputs.curves import label_array
from fdaxr._labelled.inputs.factors import label_values
from fdaxr._labelled.inputs.grid import label_text


def _expression(template: str, field: str) -> str:
    parts = re.split(r"\{(\w+)\}", template)
    literal = (re.escape(part).replace(r"\*", field) for part in parts)
    pairs = enumerate(zip(parts, literal, strict=True))
    return "".join(f"(?P<{name}>{field})" if i % 2 else text for i, (name, text) in pairs)


def match_pattern(
    names: Sequence[str], pattern: str, field: str = ".+"
) -> list[dict[str, str] | None]:
    """A regular expression with named groups, or a template such as ``{group}_{subject}``."""
    forms = (
        [pattern] if "(?P<" in pattern else [_expression(pattern, field + end) for end in ("?", "")]
    )
    try:
        found = [[re.fullmatch(form, name, re.IGNORECASE) for name in names] for form in forms]
    except re.error as error:
        raise InputError(f"`pattern` is not valid ({error}). Try '{{group}}_{{id}}'.") from error
    for name, early, late in zip(names, found[0], found[-1], strict=True):
        if early and late and early.groupdict() != late.groupdict():
            raise ambiguous(
                f"`pattern` can split {name!r} in two ways: as {listing(early.groups())} or as "
                f"{listing(late.groups())}.",
                *(
                    option("pattern", form) + f" for the {which}"
                    for form, which in zip(forms, ("first", "second"), strict=True)
                ),
            )
    return [match and match.groupdict() for match in found[0]]


def from_pattern(names: Sequence[str], pattern: str, field: str = ".+") -> dict[str, pd.Series]:
    """The labels in each name."""
    found = match_pattern(names, pattern, field)
    if odd := [name for name, match in zip(names, found, strict=True) if match is None]:
        raise ambiguous(
            f"`pattern` does not fit {listing(odd)}.", "another pattern", option("ignore")
        )
    return dict(pd.DataFrame(found, dtype=object).items())


def label_table(request: Request) -> pd.DataFrame | None:
    """`labels`, if it is a table. A plate drawn as a grid becomes a row for each well."""
    source = (
        Path(request.labels) if isinstance(request.labels, str | os.PathLike) else request.labels
    )
    if not isinstance(source, Path | pd.DataFrame):
        return None
    if isinstance(source, Path) and not source.is_file():
        raise FileNotFoundError(f"There is no file of labels {str(source)!r}.")
    plain = replace(request, header=None, sheet=(), delimiter=None, rows=None, remarks=[])
    table = open_table(source, plain)
    frame = (
        pd.concat(table.read(()))
        if isinstance(source, pd.DataFrame)
        else pd.concat(table.read(())).astype(object)
    )
    numbered = table.names[1:] == [str(i) for i in range(1, len(table.names))]
    if (
        numbered
        and len(table.names) > 2
        and all(re.fullmatch("[A-P]", str(clean(c))) for c in frame[0])
    ):
        wells = frame.melt(0, var_name="column", value_name="label")
        name = (*request.by, "group")[0]
        return pd.DataFrame(
            {"well": wells[0].map(clean) + wells["column"].astype(str), name: wells["label"]}
        )
    kept = sorted(
        (i for i in frame.columns if not table.is_blank(i)), key=lambda i: i in table.unnamed
    )
    return frame[kept].set_axis([table.names[i] for i in kept], axis=1)


def _keys(cells: Iterable[Cell]) -> pd.Index:
    """Names as they are compared: in any case, and with the well A01 as A1."""
    texts = (label_text(clean(cell)).casefold() for cell in cells)
    return pd.Index([re.sub(r"^([a-p])0(\d)$", r"\1\2", text) for text in texts], dtype=object)


def from_table(names: Mapping[str, Sequence[Cell]], frame: pd.DataFrame) -> dict[str, pd.Series]:
    """The table's row for each curve. `names` has the ways in which the curves are named."""
    wanted = {way: _keys(cells) for way, cells in names.items()}
    listed = {name: _keys(frame[name]) for name in frame.columns[~frame.columns.duplicated()]}

    def merit(pair: tuple[str, str]) -> tuple[bool, bool, int]:
        known = wanted[pair[0]].isin(listed[pair[1]])
        return (
            bool(known.any())
            and pair[0].casefold() == pair[1].casefold()
            and listed[pair[1]].is_unique,
            bool(known.all()),
            wanted[pair[0]][known].nunique(),
        )

    ranked = sorted(itertools.product(wanted, listed), key=merit, reverse=True)
    if not ranked:
        raise InputError(
            "The curves have no names that the table of labels could list. Give them an id."
        )
    way, column = ranked[0]
    keys = listed[column]
    if odd := [name for name, key in zip(names[way], wanted[way], strict=True) if key not in keys]:
        raise ambiguous(
            f"The table of labels has no row for {listing(odd)}.",
            "a row for each",
            option("ignore"),
        )
    if not keys.is_unique:
        raise InputError(f"The table of labels lists {listing(keys[keys.duplicated()])} twice.")
    rows = frame.iloc[keys.get_indexer(wanted[way])]
    return {name: rows[name] for name in listed}


def outside_labels(
    names: Mapping[str, Sequence[Cell]], count: int, request: Request
) -> dict[str, pd.Series]:
    """What `labels` says of each curve: a table by name, or sequences by position."""
    given = request.labels
    if given is None:
        return {}
    if (frame := label_table(request)) is not None:
        if names or len(frame) != count:
            return from_table(names, frame)
        request.remarks.append("labels matched by their order")
        return dict(frame.items())
    columns = given if isinstance(given, Mapping) else {(*request.by, "group")[0]: given}
    if any(np.asarray(column).shape != (count,) for column in columns.values()):
        raise InputError(f"`labels` needs one label for each of the {count} curves.")
    return {str(name): pd.Series(label_array(column)) for name, column in columns.items()}


def as_labels(cells: Mapping[str, pd.Series], request: Request) -> dict[str, Array]:
    """Columns of cells as labels, under the caller's spelling of their names."""
    named = {request.spelling(name): column for name, column in cells.items()}
    return {name: read_labels(column, name, request) for name, column in named.items()}


def join_labels(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Curves with what `labels` and `pattern` say of them."""
    if request.labels is None and request.pattern is None:
        return data
    dim = "curve" if "curve" in data.dims else next(d for d in data.dims if d != "time")
    names = {
        str(n): label_values(c).tolist()
        for n, c in data.coords.variables.items()
        if c.dims == (dim,)
    }
    cells = outside_labels(names, data.sizes[dim], request)
    if request.pattern:
        fitting = (
            way
            for way in names.values()
            if all(match_pattern(list(map(str, way)), request.pattern))
        )
        if (found := next((way for way in fitting if len(set(way)) > 1), None)) is None:
            raise ambiguous(
                f"`pattern` fits none of the curves' labels ({listing(names)}).",
                "another pattern",
                option("layout"),
            )
        cells |= from_pattern(list(map(str, found)), request.pattern)
    known = {name.casefold(): _keys(labels) for name, labels in names.items()}
    for name in [name for name in cells if name.casefold() in known]:
        if known[name.casefold()].equals(_keys(cells[name])):
            del cells[name]
        elif request.labels is not None:
            warn(
                f"The curves' own {name!r} differs from that in `labels`, which was used.",
                request.warnings,
            )
    return data.assign_coords(
        {name: (dim, labels) for name, labels in as_labels(cells, request).items()}
    )
