"""Read curves from users' files, and turn large files into stores."""

import inspect
import os
import pathlib
import tempfile
from collections.abc import Mapping
from typing import Any, Literal

import dask
import pandas as pd
import xarray as xr

from fdaxr._edges.readers import matrices
from fdaxr._edges.readers.assemble import mark_subjects
from fdaxr._edges.readers.cells import clean, mostly_numeric
from fdaxr._edges.readers.columns import read_columns
from fdaxr._edges.readers.long import read_long
from fdaxr._edges.readers.request import Request, ambiguous, option
from fdaxr._edges.readers.tables import Table, open_table
from fdaxr._edges.readers.wide import name_series, read_rows
from fdaxr._edges.storage.chunking import chunk_shape
from fdaxr._edges.storage.places import Place, check_target
from fdaxr._edges.storage.stores import save
from fdaxr._errors import InputError, listing, unknown
from fdaxr._labelled.inputs.arranging import check_curves
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.questions.options import Path, check_choice

_BY_SUFFIX = {
    ".nc": matrices.read_netcdf,
    ".nc4": matrices.read_netcdf,
    ".cdf": matrices.read_netcdf,
    ".npz": matrices.read_named_arrays,
    ".mat": matrices.read_named_arrays,
    ".ts": matrices.read_ts,
}
_TIME_NAMES = ("time", "t", "date", "timestamp", "frame", "day", "percent", "wavelength")


def read_curves(
    source: Any,
    *,
    by: Names = None,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    subject: str | None = None,
    ignore: Names = None,
    layout: Literal["auto", "rows", "columns", "long"] = "auto",
    labels: Any = None,
    pattern: str | None = None,
    header: int | bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_format: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Read curves from a file, a store, a DataFrame or scikit-fda's FDataGrid.

    What the file leaves open is an error that names the argument which settles it. Column names
    match in any letter case.

    Parameters
    ----------
    source : path, URL, pandas.DataFrame or FDataGrid
        CSV, TSV and other delimited text, Excel, Parquet, .ts, .npz and .mat are read into
        memory, up to 1 GB; see `convert` for more. zarr (also by URL) and netCDF are read lazily.
    by : str or list of str, optional
        The columns of factors. Other columns that describe whole curves become coordinates too.
    id : str or list of str, optional
        The columns that together name a curve. A long table needs them.
    time : str, optional
        The column of time points, in a long table or one with a curve in each column.
    value : str or list of str, optional
        The columns or variables of values; several become the dimension ``component``. With a
        curve in each row: the prefixes of their columns, or all the columns' names.
    subject : str, optional
        The column that says whom a curve is from, for the warning about dependent curves.
    ignore : str or list of str, optional
        Columns to leave out.
    layout : {"auto", "rows", "columns", "long"}
        A curve in each row, a curve in each column, or an observation in each row.
    labels : path or pandas.DataFrame, optional
        With a curve in each column: a table with a row for each column name. With an FDataGrid:
        the curves' labels, or a dict of them.
    pattern : str, optional
        With a curve in each column: how their names hold labels, as a template such as
        ``"{group}_{subject}"`` or a regular expression with named groups.
    header : bool or int, optional
        Whether there is a header, or its row number, from 1.
    sheet, encoding, delimiter, decimal, date_format : str, optional
        For when they cannot be told from the file. `date_format` is as in ``strptime``.
    storage_options : dict, optional
        Passed to fsspec for a zarr URL.

    Returns
    -------
    xarray.DataArray
        With dimensions ``(curve, time)`` or ``(curve, time, component)``; a store keeps its own.
        Missing values are NaN.

    Examples
    --------
    >>> import fdaxr, pandas as pd
    >>> table = pd.DataFrame({"group": ["A", "B"], "age": [31, 45], "t0": [1, 2], "t5": [3, 4]})
    >>> fdaxr.read_curves(table, by="group").time.values
    array([0, 5])
    """
    return _read(dict(locals()), None)


def _read(arguments: dict[str, Any], scratch: str | None) -> xr.DataArray:
    source, storage_options = arguments.pop("source"), arguments.pop("storage_options")
    arguments |= {name: as_names(arguments[name], name) for name in ("by", "id", "value", "ignore")}
    request = Request(**arguments, scratch=scratch)
    check_choice("layout", request.layout, ("auto", "rows", "columns", "long"))
    check_choice("decimal", request.decimal or ".", (".", ","))
    data = check_curves(_dispatch(source, request, storage_options))
    for name in request.label_names:
        if name not in data.coords and name not in data.dims:
            raise unknown("factor", name, data.coords)
    data = mark_subjects(data, request)
    notes = dict.fromkeys(inherited_notes(data) + request.warnings)
    attrs = {"warnings": "\n".join(notes), "read_as": "; ".join(request.remarks)}
    return data.assign_attrs({name: text for name, text in attrs.items() if text})


def _dispatch(source: Any, request: Request, storage_options: Any) -> xr.DataArray:
    if hasattr(source, "data_matrix") and hasattr(source, "grid_points"):
        return matrices.read_fdatagrid(source, request)
    if isinstance(source, pd.DataFrame):
        return _read_table(open_table(source, request), request)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"read_curves takes a path, a DataFrame or an FDataGrid, not {type(source).__name__}. "
            "For an array, use fdaxr.curves."
        )
    path = pathlib.Path(source).expanduser()
    if "://" in os.fspath(source) or path.is_dir() or path.suffix == ".zarr":
        return matrices.read_zarr(Place(source, storage_options), request)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {os.fspath(source)!r}.")
    if reader := _BY_SUFFIX.get(path.suffix.lower()):
        return reader(path, request)
    return _read_table(open_table(path, request), request)


def _read_table(table: Table, request: Request) -> xr.DataArray:
    labelled = request.labels is not None or request.pattern is not None
    layout = "columns" if labelled and request.layout == "auto" else request.layout
    named = {i for name in (*request.label_names, *request.ignore) for i in table.matches(name)}
    times = [table.find(request.time)] if request.time else [
        i for i, name in enumerate(table.names)
        if name.casefold().split("(")[0].split("[")[0].strip() in _TIME_NAMES and i not in named
    ]  # fmt: skip
    if layout == "auto":
        points = max(map(len, name_series(table, request).values()), default=0)
        cells = [clean(cell) for cell in table.first[times[0]].tolist()] if times else []
        others = set(range(min(len(table.names), 100))) - named - table.unnamed - set(times)
        has_labels = any(map(table.matches, (*request.label_names, "group")))
        has_labels |= not all(mostly_numeric(table.first[i]) for i in others)
        if times and len(set(cells)) == len(cells) and not has_labels:
            layout = "columns"
        else:
            layout = "long" if request.time or (times and points < 3) else "rows"
    if layout == "rows":
        return read_rows(table, request)
    if len(times) != 1:
        raise ambiguous(f"Which of {listing(table.names)} holds the time points?", option("time"))
    return (read_long if layout == "long" else read_columns)(table, request, times[0])


def convert(source: Any, path: Path, *, overwrite: bool = False, **options: Any) -> None:
    """Turn a file into a well-chunked zarr store, without holding it in memory.

    The values of a table pass through a scratch file beside the store (for a URL, in the
    temporary folder). Its labels are held in memory; so are spreadsheets, .npz and .mat files.

    Parameters
    ----------
    source : path
        Anything that `read_curves` reads.
    path : path or URL
        The store to write.
    overwrite : bool
        Replace an existing store.
    **options
        As in `read_curves`.

    Examples
    --------
    >>> import fdaxr, pandas as pd, tempfile
    >>> table = pd.DataFrame({"group": ["A", "B"], "t0": [1, 2], "t5": [3, 4]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fdaxr.convert(table, f"{folder}/curves.zarr")
    ...     fdaxr.read_curves(f"{folder}/curves.zarr").shape
    (2, 2)
    """
    bound = inspect.signature(read_curves).bind(source, **options)
    bound.apply_defaults()
    place = Place(path, options.get("storage_options"))
    check_target(place, overwrite)
    parent = os.path.dirname(place.path) if place.local else None
    if parent:
        os.makedirs(parent, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".fdaxr-", dir=parent) as scratch:
        data = _read(dict(bound.arguments), scratch)
        factors = [
            name for name in (*as_names(options.get("by"), "by"), "group") if name in data.coords
        ]
        curve = data[factors[0]].dims[0] if factors else data.dims[0]
        data = data.transpose(curve, ...)
        if data.chunks is not None:
            variable = data.variable.chunk(
                dict(zip(data.dims, chunk_shape(data.shape), strict=True))
            )
            data = data.copy(deep=False, data=variable.data)
        # The scratch file is on this machine, where a cluster's workers may not be.
        with dask.config.set(scheduler="threads"):
            save(data, path, overwrite=overwrite, storage_options=place.options)
