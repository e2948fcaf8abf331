"""Put curves on a common grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, unknown
from fdaxr._graph.gaps import with_nan
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.arranging import check_curves, with_step
from fdaxr._labelled.inputs.grid import breaks_between, is_ordered, pieces_of, positions
from fdaxr._labelled.inputs.layout import Roles, axis, lay_out
from fdaxr._labelled.inputs.matching import unmasked
from fdaxr._labelled.questions.options import check_count


def regrid(
    data: xr.DataArray | Sequence[object],
    grid: ArrayLike | None = None,
    *,
    dim: str = "time",
    cycle: bool = False,
    overlap: bool = False,
    extrapolate: bool = False,
) -> xr.DataArray:
    """Interpolate each curve linearly onto one grid, across its gaps.

    A break in the grid, such as a band that was cut out, is not a gap: points within it are NaN.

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
    data = data.drop_vars([name for name, coord in data.coords.items() if dim in coord.dims])

    new = new_grid(old, _overlap(data, dim) if overlap and not cycle else None, grid, cycle=cycle)
    attrs, source, target = (
        {"long_name": "cycle", "units": "%"} if cycle else attrs,
        new.source,
        new.target,
    )
    if data.chunks is not None and len(data.variable.chunksizes[dim]) > 1:
        whole = data.variable.chunk({name: -1 if name == dim else "auto" for name in data.dims})
        data = data.copy(deep=False, data=whole.data)
    result: xr.DataArray = xr.apply_ufunc(
        interpolate,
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
    step = new.sentence + " Their first and last values were continued outwards." * extrapolate
    return with_step(
        result.assign_coords({dim: axis(dim, new.labels, attrs)}).transpose(*data.dims), step
    )


class NewGrid(NamedTuple):
    """The points to interpolate onto."""

    labels: pd.Index
    source: Array  # the old points as numbers
    target: Array  # the new ones on that scale, or in percent
    sentence: str


def new_grid(
    old: pd.Index, shared: slice | None, grid: ArrayLike | None, *, cycle: bool
) -> NewGrid:
    """From the argument `grid`, within the `shared` part of the old points if that is given."""
    done = "Curves were interpolated linearly onto {:,} points"
    if cycle:
        new = _points(101 if grid is None else grid, pd.Index([0.0, 100.0]))
        sentence = done.format(len(new)) + " from 0 to 100% of each one's own length."
        return NewGrid(new, positions(old), np.array(new), sentence)
    covered = old if shared is None else old[shared]
    if shared is not None and len(covered) < 2:
        raise InputError("The curves share no range. Pass cycle=True to align them.")
    new = covered if grid is None else _points(grid, covered)
    if shared is not None:
        new = new[(new >= covered[0]) & (new <= covered[-1])]
    both = positions(old.append(new))
    return NewGrid(new, both[: len(old)], both[len(old) :], done.format(len(new)) + ".")


def _points(grid: ArrayLike, span: pd.Index) -> pd.Index:
    dated = span.dtype.kind in "mM"
    if isinstance(span, xr.CFTimeIndex) and np.ndim(grid) == 0:
        steps = np.linspace(0, 1, check_count("grid", grid, 2))
        return xr.CFTimeIndex([span[0] + (span[-1] - span[0]) * step for step in steps])
    if np.ndim(grid) == 0:
        points = check_count("grid", grid, 2)
        if dated:
            spread = pd.date_range if span.dtype.kind == "M" else pd.timedelta_range
            return spread(span[0], span[-1], periods=points)
        return pd.Index(np.linspace(span[0], span[-1], points))
    try:
        new = pd.Index(unmasked(grid))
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
    return slice(start, stop)


def interpolate(
    values: Array,
    source: Array,
    target: Array,
    cycle: bool,
    extend: bool,
    piece: Array | None = None,
) -> Array:
    """Each curve (..., points) from the positions `source` to `target`.

    If `source` is only part of a grid, `piece` says between which of its breaks each point lies.
    """
    values = with_nan(values)
    out = np.full((*values.shape[:-1], len(target)), np.nan, np.result_type(values, np.float32))
    broken = pieces_of(source) if piece is None else piece
    for index in np.ndindex(values.shape[:-1]):
        seen = ~np.isnan(values[index])
        if seen.sum() > cycle:
            x = source[seen]
            x = (x - x[0]) / (x[-1] - x[0]) * 100 if cycle else x
            slack = 1e-9 * (x[-1] - x[0])  # An end point may be off by rounding.
            inside = extend | ((target >= x[0] - slack) & (target <= x[-1] + slack))
            if broken[-1] > broken[0]:  # A union of grids has jumps that are none for this curve.
                jumps = (np.diff(broken[seen]) > 0) & breaks_between(x)
                for i in np.flatnonzero(jumps):
                    inside &= (target <= x[i] + slack) | (target >= x[i + 1] - slack)
            out[index][inside] = np.interp(target[inside], x, values[index][seen])
    return out


def _join(curves: Sequence[object], dim: str) -> xr.DataArray:
    """Curves of any lengths on the union of their grids."""
    arrays = []
    for curve in curves:
        if isinstance(curve, pd.Series):
            curve = xr.DataArray(curve.to_numpy(), {dim: curve.index.to_numpy()}, dim)
        elif not isinstance(curve, xr.DataArray) and (bare := unmasked(curve)).ndim in (1, 2):
            curve = xr.DataArray(bare, dims=(dim, "component")[: bare.ndim])
        if (
            not isinstance(curve, xr.DataArray)
            or dim not in curve.dims
            or not curve.get_index(dim).is_unique
        ):
            raise InputError(f"Each curve must be an array along {dim!r}, without repeated points.")
        arrays.append(curve if dim in curve.coords else curve.assign_coords({dim: curve[dim]}))
    if not arrays:
        raise InputError("There are no curves to regrid.")
    union = np.unique(np.concatenate([curve[dim].values for curve in arrays]))
    what = f"{len(arrays):,} curves on the union of their grids"
    ensure_fits(16.0 * len(arrays) * len(union), what, "Regrid a few curves at a time.")
    joined: xr.DataArray = xr.concat(arrays, "curve", join="outer", coords="all", compat="equals")
    return joined
