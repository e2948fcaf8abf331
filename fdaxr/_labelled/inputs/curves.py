"""Make labelled curves from plain arrays."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._errors import InputError
from fdaxr._labelled.inputs.arranging import check_curves
from fdaxr._labelled.inputs.matching import unmasked


def label_array(labels: Any) -> Any:
    """Labels as xarray can hold them, without losing a categorical's order or a missing label."""
    if isinstance(labels, xr.DataArray):
        return labels.data
    if isinstance(getattr(labels, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(labels)
    if isinstance(labels, np.ma.MaskedArray) and labels.mask.any():
        numbers = labels.dtype.kind in "iuf"
        return unmasked(labels) if numbers else np.where(labels.mask, np.array(None), labels.data)
    if hasattr(labels, "dask") or (isinstance(labels, np.ndarray) and labels.dtype.kind != "T"):
        return labels
    if np.ndim(labels) != 1:
        return np.asarray(labels)
    series = pd.Series(labels if hasattr(labels, "dtype") else list(labels))
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "T":
        return series.to_numpy()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(series)
    if series.dtype.kind in "biuf" and not series.hasnans:
        return np.array(series.tolist())
    return series.to_numpy(object, na_value=None)


def curves(values: Any, time: Any = None, **factors: Any) -> xr.DataArray:
    """Label an array of curves.

    Parameters
    ----------
    values : array_like
        One curve per row: NumPy, Dask, a DataFrame or nested lists. A third axis becomes the
        dimension ``component``.
    time : array_like, optional
        The grid: numbers, dates or text. The default is 0, 1, 2, ..., or a DataFrame's columns
        if they are numbers or dates.
    **factors : array_like
        One label per curve for each factor, in the order of the rows.

    Returns
    -------
    xarray.DataArray
        With dimensions ``(curve, time)`` and each factor as a coordinate along ``curve``.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.curves([[1, 2, 4], [1, 3, 5]], time=[0, 0.5, 1], group=["A", "B"])
    >>> dict(x.sizes)
    {'curve': 2, 'time': 3}
    """
    if isinstance(values, pd.DataFrame):
        for name, labels in factors.items():
            if isinstance(labels, pd.Series) and not labels.index.equals(values.index):
                raise InputError(
                    f"The index of {name!r} is not that of the values, so its labels may belong "
                    "to other rows. Align them, or pass labels.to_numpy() to go by position."
                )
        if time is None and values.columns.dtype.kind in "iufmM":
            time = values.columns
        if all(dtype.kind in "biuf" for dtype in values.dtypes):
            plain = all(isinstance(dtype, np.dtype) for dtype in values.dtypes)
            values = values.to_numpy() if plain else values.to_numpy(float, na_value=np.nan)
    if isinstance(values, xr.DataArray):
        values = values.data
    if not hasattr(values, "dask"):
        try:
            values = unmasked(values)
        except ValueError as error:
            raise InputError(
                "The curves differ in length. Put them on one grid with fdaxr.regrid."
            ) from error
    if math.isnan(values.size):
        values = values.copy().compute_chunk_sizes()
    if values.ndim not in (2, 3):
        raise InputError(
            f"`values` must have one curve per row, as (curves, points) or (curves, points, "
            f"components), but its shape is {values.shape}."
        )
    grid = np.arange(values.shape[1]) if time is None else time
    coords = {}
    for name, labels in {"time": grid, **factors}.items():
        dim, size = ("time", values.shape[1]) if name == "time" else ("curve", values.shape[0])
        column = label_array(labels)
        if math.isnan(column.size):
            column = column.copy().compute_chunk_sizes()
        if column.shape != (size,):
            raise InputError(
                f"{name!r} has shape {column.shape}, but needs one entry for each of the {size} "
                f"{'points' if name == 'time' else 'curves'}. `values` has one curve per row."
            )
        coords[name] = (dim, column, getattr(labels, "attrs", None) or {})
    data = xr.DataArray(values, coords, ("curve", "time", "component")[: values.ndim])
    return check_curves(data.rename(None))  # xarray would take a Dask array's token as the name.
