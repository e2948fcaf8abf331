"""Put curves on a common grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, unknown
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.layout import Roles, axis, check_curves, is_ordered, lay_out, positions
from fdaxr._labelled.questions.options import check_count


def regrid(
    data: xr.DataArray | Sequence[Any],
    grid: Any = None,
    *,
    dim: str = "time",
    cycle: bool = False,
    overlap: bool = False,
    extrapolate: bool = False,
) -> xr.DataArray:
    """Interpolate each curve linearly onto one grid, across its gaps.

    Parameters
    ----------
    data : xarray.DataArray or sequence
        Curves with NaN where they were not observed, as `read_curves` gives them; Dask-backed
        curves stay lazy. Or a list of curves of any lengths: DataArrays, Series indexed by time,
        or plain arrays.
    grid : int or array_like, optional
        The new points, or how many even ones. The default is the present grid, which fills gaps,
        or 101 points with `cycle`.
    dim : str
        The dimension to interpolate along.
    cycle : bool
        Stretch each curve, from its first to its last observed point, onto 0 to 100%.
    overlap : bool
        Keep to the range that every curve covers. Finding it reads the curves once.
    extrapolate : bool
        Continue each curve's first and last value outside its range. Otherwise it is NaN there.

    Returns
    -------
    xarray.DataArray
        The curves on the new grid.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.regrid([[0, 2, 4], [0, 1, 2, 3, 8]], 3, cycle=True).values
    array([[0., 2., 4.],
           [0., 2., 8.]])
    """
    data = check_curves(_join(data, dim) if isinstance(data, list | tuple) else data)
    if dim not in data.dims:
        raise unknown("dimension", dim, data.dims)
    layout = lay_out(data, Roles((), (dim,)), {})
    old, attrs = layout.labels(dim), layout.axes[dim].attrs
    if not is_ordered(old):
        raise InputError(
            f"{dim!r} holds text, so nothing lies between its labels. Give it numbers."
        )
    data = data.isel({dim: layout.order.get(dim, slice(None))})
    data = data.drop_vars([name for name, own in data.coords.items() if dim in own.dims])

    if cycle:
        new = _new_grid(101 if grid is None else grid, pd.Index([0.0, 100.0]))
        attrs, source, target = {"long_name": "cycle", "units": "%"}, positions(old), np.array(new)
    else:
        covered = old[_overlap(data, dim)] if overlap else old
        new = covered if grid is None else _new_grid(grid, covered)
        if overlap:
            new = new[(new >= covered[0]) & (new <= covered[-1])]
        both = positions(old.append(new))
        source, target = both[: len(old)], both[len(old) :]
    if data.chunks is not None and len(data.variable.chunksizes[dim]) > 1:
        whole = data.variable.chunk({name: -1 if name == dim else "auto" for name in data.dims})
        data = data.copy(deep=False, data=whole.data)
    result: xr.DataArray = xr.apply_ufunc(
        _interpolate,
        data,
        kwargs={"source": source, "target": target, "cycle": cycle, "extend": extrapolate},
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[np.result_type(data.dtype, np.float32)],
        dask_gufunc_kwargs={"output_sizes": {dim: len(target)}},
        keep_attrs=True,
    )
    return result.assign_coords({dim: axis(dim, new, attrs)}).transpose(*data.dims)


def _new_grid(grid: Any, span: Any) -> Any:
    dated = span.dtype.kind in "mM"
    if np.ndim(grid) == 0:
        points = check_count("grid", grid, 2)
        if dated:
            spread = pd.date_range if span.dtype.kind == "M" else pd.timedelta_range
            return spread(span[0], span[-1], periods=points)
        return pd.Index(np.linspace(span[0], span[-1], points))
    try:
        new = pd.Index(np.asarray(grid))
        new = pd.DatetimeIndex(new) if span.dtype.kind == "M" and not is_ordered(new) else new
    except (TypeError, ValueError) as error:
        raise InputError(f"`grid` is a number of points, or a list of them ({error}).") from error
    if not is_ordered(new) or (new.dtype.kind in "mM") != dated or new.hasnans or not new.is_unique:
        raise InputError(f"`grid` must hold different {'times' if dated else 'numbers'}.")
    return new


def _overlap(data: xr.DataArray, dim: str) -> slice:
    seen = data.notnull()
    ends = xr.Dataset(
        {"a": seen.argmax(dim), "b": seen.isel({dim: slice(None, None, -1)}).argmax(dim)}
    )
    ends = ends.max().compute()
    start, stop = int(ends["a"]), data.sizes[dim] - int(ends["b"])
    if stop - start < 2:
        raise InputError("The curves share no range. Pass cycle=True (--cycle) to align them.")
    return slice(start, stop)


def _interpolate(values: Array, source: Array, target: Array, cycle: bool, extend: bool) -> Array:
    out = np.full((*values.shape[:-1], len(target)), np.nan, np.result_type(values, np.float32))
    for index in np.ndindex(values.shape[:-1]):
        seen = ~np.isnan(values[index])
        if seen.sum() > cycle:
            x = source[seen]
            x = (x - x[0]) / (x[-1] - x[0]) * 100 if cycle else x
            slack = 1e-9 * (x[-1] - x[0])  # An end point may be off by rounding.
            inside = extend | ((target >= x[0] - slack) & (target <= x[-1] + slack))
            out[index][inside] = np.interp(target[inside], x, values[index][seen])
    return out


def _join(curves: Sequence[Any], dim: str) -> xr.DataArray:
    """Curves of any lengths on the union of their grids."""
    arrays = []
    for curve in curves:
        if isinstance(curve, pd.Series):
            curve = xr.DataArray(curve.to_numpy(), {dim: curve.index.to_numpy()}, dim)
        elif not isinstance(curve, xr.DataArray) and np.ndim(curve) in (1, 2):
            curve = xr.DataArray(np.asarray(curve), dims=(dim, "component")[: np.ndim(curve)])
        if dim not in getattr(curve, "dims", ()) or not curve.get_index(dim).is_unique:
            raise InputError(f"Each curve must be an array along {dim!r}, without repeated points.")
        arrays.append(curve if dim in curve.coords else curve.assign_coords({dim: curve[dim]}))
    if not arrays:
        raise InputError("There are no curves to regrid.")
    union = np.unique(np.concatenate([curve[dim].values for curve in arrays]))
    what = f"{len(arrays):,} curves on the union of their grids"
    ensure_fits(16.0 * len(arrays) * len(union), what, "Regrid a few curves at a time.")
    joined: xr.DataArray = xr.concat(arrays, "curve", join="outer", coords="all", compat="equals")
    return joined
