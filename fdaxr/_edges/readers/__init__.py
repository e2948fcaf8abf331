"""Read curves from users' files, and turn large files into stores."""

import glob
import inspect
import os
import pathlib
import tempfile
from collections.abc import Mapping
from typing import Any, Literal

import dask
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.assemble import mark_subjects
from fdaxr._edges.readers.collection import Part, files_of, read_collection
from fdaxr._edges.readers.containers import CONTAINERS, open_container
from fdaxr._edges.readers.gridded import pick_curves, read_netcdf, read_zarr
from fdaxr._edges.readers.labels import join_labels
from fdaxr._edges.readers.layouts import read_table
from fdaxr._edges.readers.matrices import read_matrices
from fdaxr._edges.readers.objects import read_epochs, read_fdatagrid
from fdaxr._edges.readers.request import Request, ambiguous, check_size, option, row_range
from fdaxr._edges.readers.tables import open_table
from fdaxr._edges.readers.ts import read_ts
from fdaxr._edges.readers.workbooks import SPREADSHEETS
from fdaxr._edges.storage.chunking import chunk_shape
from fdaxr._edges.storage.places import Place, check_target, naming_a_full_disk
from fdaxr._errors import InputError, listing, unknown, warn
from fdaxr._labelled.inputs.arranging import check_curves, with_step
from fdaxr._labelled.inputs.dependence import notes_of_curves
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.inputs.regrid import regrid as interpolated
from fdaxr._labelled.questions.options import Path, check_choice

_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")


def read_curves(
    source: object,
    *,
    by: Names = None,
    id: Names = None,
    time: str | None = None,
    value: Names = None,
    subject: str | None = None,
    ignore: Names = None,
    layout: Literal["auto", "rows", "columns", "long"] = "auto",
    labels: object = None,
    pattern: str | None = None,
    header: int | bool | None = None,
    sheet: Names = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_format: str | None = None,
    storage_options: Mapping[str, object] | None = None,
    rows: str | tuple[int, int | None] | None = None,
    regrid: int | None = None,
    cycle: bool = False,
) -> xr.DataArray:
    """Read curves from files, a store, a DataFrame, MNE's Epochs or scikit-fda's FDataGrid.

    What the file leaves open is an error that names the argument which settles it. Column names
    match in any letter case.

    Parameters
    ----------
    source : path, URL, list of paths, DataFrame, Dataset, Epochs or FDataGrid
        Delimited text, OpenSim files, Excel, Parquet, .ts, .npy, .npz, .mat, .rda and .rds are
        read into memory, up to 1 GB; see `convert` for more. zarr and netCDF are read lazily. A
        folder, a glob or a list holds one table for each trial, subject or group.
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
    labels : path, pandas.DataFrame, sequence or dict, optional
        A table with a row for each column name, file, well or id. Or the curves' labels in their
        order, or a dict of them.
    pattern : str, optional
        How the names of columns, files or curves hold labels, as a template such as
        ``"{group}_{subject}"`` or a regular expression with named groups.
    header : bool or int, optional
        Whether there is a header, or its row number, from 1.
    sheet : str or list of str, optional
        The sheet of a spreadsheet, or one for each group.
    encoding, delimiter, decimal, date_format : str, optional
        For when they cannot be told from the file. `date_format` is as in ``strptime``.
    storage_options : dict, optional
        Passed to fsspec for a URL.
    rows : str or tuple, optional
        The first and last row of the table within a file, header included, such as ``"10-16"``.
    regrid : int, optional
        Interpolate onto this many even points that all curves cover. Unlike `fdaxr.regrid`
        afterwards, this never forms the union of the curves' grids.
    cycle : bool
        Likewise stretch each curve onto 0 to 100%, at `regrid` points or else at 101.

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
    for name in ("by", "id", "value", "ignore", "sheet"):
        arguments[name] = as_names(arguments[name], name)
    arguments["rows"] = row_range(arguments["rows"])
    request = Request(**arguments, scratch=scratch)
    check_choice("layout", request.layout, ("auto", "rows", "columns", "long"))
    check_choice("decimal", request.decimal or ".", (".", ","))
    data = check_curves(_dispatch(source, request, storage_options))
    if (request.regrid is not None or request.cycle) and not request.steps:
        dim = "time" if "time" in data.dims else str(data.dims[1])
        data = interpolated(data, request.regrid, dim=dim, cycle=request.cycle, overlap=True)
    for step in request.steps:
        data = with_step(data, step)
    for name in request.label_names:
        if name not in data.coords and name not in data.dims:
            raise unknown("factor", name, data.coords)
    request.warnings[:0] = notes_of_curves(data)
    data = mark_subjects(data, request)
    attrs = {
        "warnings": "\n".join(dict.fromkeys(request.warnings)),
        "read_as": "; ".join(dict.fromkeys(request.remarks)),
    }
    return data.assign_attrs(
        {
            name: text
            for name, text in attrs.items()
            if text or (name in data.attrs and name == "warnings")
        }
    )


def _dispatch(
    source: object, request: Request, storage_options: Mapping[str, object] | None
) -> xr.DataArray:
    if isinstance(source, pd.DataFrame):
        return read_table(open_table(source, request), request)
    if isinstance(source, list | tuple) and all(
        isinstance(path, str | os.PathLike) for path in source
    ):
        return read_collection(files_of(source, request), request)
    if isinstance(source, str | os.PathLike):
        return _read_place(Place(source, storage_options), request)
    if isinstance(source, xr.Dataset | xr.DataArray):
        return _labelled(pick_curves(source, request), request)
    if hasattr(source, "data_matrix") and hasattr(source, "grid_points"):
        return _labelled(read_fdatagrid(source, request), request)
    if all(hasattr(source, name) for name in ("get_data", "ch_names", "times", "events")):
        return _labelled(read_epochs(source, request), request)
    raise InputError(
        "read_curves takes paths, a DataFrame, a Dataset, Epochs or an FDataGrid, not "
        f"{type(source).__name__}. For an array, use fdaxr.curves."
    )


def _labelled(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Curves from a source that is no table."""
    for name in ("sheet", "rows", "header", "delimiter"):
        if getattr(request, name):
            warn(f"`{name}` is about tables, and was not used for this source.", request.warnings)
    return join_labels(data, request)


def _read_place(place: Place, request: Request) -> xr.DataArray:
    name = pathlib.PurePosixPath(place.name.partition("?")[0]).name
    path = pathlib.Path(place.name.removeprefix("file://")).expanduser()
    suffix = pathlib.PurePath(name).suffix.lower()
    if suffix in (".zarr", ".zip") or any(
        place.exists(key) for key in ("zarr.json", ".zgroup", ".zarray")
    ):
        return _labelled(read_zarr(place, request), request)
    if not place.local:
        with tempfile.TemporaryDirectory(dir=request.scratch) as folder:
            copy = pathlib.Path(request.scratch or folder, name)
            _download(place, copy, request)
            data = _read_file(copy, request)
            return data if request.scratch else data.compute()
    if path.is_dir() and any(path.glob("*/zarr.json")):  # a store that lacks its root
        return read_zarr(place, request)
    if path.is_dir() or (not path.exists() and glob.has_magic(str(path))):
        return read_collection(files_of(path, request), request)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {place.name!r}.")
    return _read_file(path, request)


def _download(place: Place, copy: pathlib.Path, request: Request) -> None:
    if not place.exists():
        raise FileNotFoundError(f"There is no file or store at {place.name!r}.")
    with (
        place.fs.open(place.path, block_size=0 if "http" in place.fs.protocol else None) as remote,
        copy.open("wb") as local,
    ):
        while part := remote.read(2**24):
            local.write(part)
            check_size(local.tell(), repr(copy.name), request)


def _read_file(path: pathlib.Path, request: Request) -> xr.DataArray:
    suffix = path.suffix.lower()
    if suffix in _NETCDF:
        return _labelled(read_netcdf(path, request), request)
    if suffix == ".ts":
        return _labelled(read_ts(path, request), request)
    if suffix in CONTAINERS:
        contents = open_container(path)
        if not contents.frames or (request.value and request.value[0] in contents.arrays):
            return _labelled(read_matrices(contents, request), request)
        chosen = [name for name in contents.frames if not request.sheet or name in request.sheet]
        if len(chosen) != 1:
            raise ambiguous(
                f"Which of the tables {listing(contents.frames)} holds the curves?", option("sheet")
            )
        return read_table(open_table(contents.frames[chosen[0]], request), request)
    if request.sheet and suffix not in SPREADSHEETS:
        warn(f"{path.name!r} is no spreadsheet, so `sheet` was not used.", request.warnings)
    elif len(request.sheet) > 1:
        return read_collection([Part(path, str(name), (name,)) for name in request.sheet], request)
    return read_table(open_table(path, request), request)


def check_apart(source: object, target: Place) -> None:
    """Refuse to write where that could replace or damage an input."""
    for path in source if isinstance(source, list | tuple) else [source]:
        if isinstance(path, str | os.PathLike):
            place = Place(path, target.options)
            within_store = place.holds(target) and (
                place.exists("zarr.json") or place.exists(".zgroup")
            )
            linked = (
                place.local
                and target.local
                and os.path.exists(place.path)
                and os.path.exists(target.path)
                and os.path.samefile(place.path, target.path)
            )
            if target.holds(place) or within_store or linked:
                raise InputError(
                    f"{target.name!r} is an input, holds the input {place.name!r}, or lies within "
                    "it. Choose another name."
                )


def convert(source: object, path: Path, *, overwrite: bool = False, **options: Any) -> None:
    """Turn a file into a well-chunked zarr store, without holding it in memory.

    The values of a table pass through a scratch file beside the store (for a URL, in the
    temporary folder). Its labels are held in memory; so are spreadsheets and files of arrays.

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
    from fdaxr._edges.storage.stores import save  # zarr is slow to import.

    place = Place(path, options.get("storage_options"))
    is_same_store = (
        isinstance(source, str | os.PathLike) and Place(source, place.options).path == place.path
    )
    for given in (options.get("labels"), *[source] * (not is_same_store)):
        check_apart(given, place)
    check_target(place, overwrite)
    parent = os.path.dirname(place.path) if place.local else None
    if parent:
        os.makedirs(parent, exist_ok=True)
    with (
        naming_a_full_disk(place.name),
        tempfile.TemporaryDirectory(prefix=".fdaxr-", dir=parent) as scratch,
    ):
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
