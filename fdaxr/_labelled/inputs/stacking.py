"""Turn dimensions into factors."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from fdaxr._errors import InputError, listing, plural, unknown
from fdaxr._graph.tasks import computed
from fdaxr._labelled.inputs.arranging import check_curves, with_step
from fdaxr._labelled.inputs.curves import label_array
from fdaxr._labelled.inputs.factors import as_names, label_values
from fdaxr._labelled.questions.roles import WITHIN


def stacked(data: xr.DataArray, dims: Sequence[str]) -> xr.DataArray:
    """With the dimension ``curve`` for all combinations of some dimensions, with their labels."""
    data = data.reset_index([d for d in dims if getattr(data.indexes.get(d), "nlevels", 1) > 1])
    variable = data.variable.transpose(*dims, ...)
    shape, rest = variable.shape[: len(dims)], variable.dims[len(dims) :]
    index = dict(zip(dims, np.unravel_index(np.arange(math.prod(shape)), shape), strict=True))
    coords: dict[Hashable, object] = {dim: ("curve", index[dim]) for dim in dims if dim != "curve"}
    for name, coord in data.coords.variables.items():
        if not set(coord.dims) & set(dims):
            coords[name] = coord
        elif set(coord.dims) <= set(dims):
            flat = np.ravel_multi_index([index[str(d)] for d in coord.dims], coord.shape)
            labels = label_values(coord) if coord.ndim == 1 else coord.values.ravel()
            attrs = {key: value for key, value in coord.attrs.items() if key != WITHIN}
            coords["curve_name" if name == "curve" else name] = (
                "curve",
                label_array(labels[flat]),
                attrs,
            )
    values = variable.data.reshape(math.prod(shape), *variable.shape[len(dims) :])
    return xr.DataArray(values, coords, ("curve", *rest), attrs=dict(data.attrs)).rename(data.name)


def stack_curves(data: xr.DataArray | xr.Dataset, dims: str | Sequence[str]) -> xr.DataArray:
    """Make a curve of each combination of some dimensions, which become factors.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        An array, or a Dataset with one variable. Dask-backed values stay lazy, though they are
        read once to find the empty curves.
    dims : str or list of str
        Such as scenario and member, or subject and condition. A dimension ``curve`` joins them.

    Returns
    -------
    xarray.DataArray
        With the dimension ``curve``, and without the curves that are NaN throughout, as where
        one scenario has fewer members.

    Examples
    --------
    >>> import fdaxr, numpy as np, xarray as xr
    >>> dims = ("scenario", "member", "time")
    >>> runs = xr.DataArray(np.ones((2, 3, 5)), {"scenario": ["low", "high"]}, dims)
    >>> fdaxr.stack_curves(runs, ["scenario", "member"]).member.values
    array([0, 1, 2, 0, 1, 2])
    """
    data, names = check_curves(data), as_names(dims, "dims")
    for name in names:
        if name not in data.dims:
            raise unknown("dimension", name, data.dims)
    names = tuple(dict.fromkeys(("curve",) * ("curve" in data.dims) + names))
    if not 0 < len(names) < data.ndim:
        raise InputError(
            f"Stack at least one of {listing(data.dims)}, and leave one for the points."
        )
    curves = stacked(data, names)
    if curves.dtype.kind != "f":
        return curves
    empty = computed(np.isnan(curves.data).all(tuple(range(1, curves.ndim))))
    if empty.all():
        raise InputError("Every curve is NaN at every point. Select a part that holds data.")
    if not empty.any():
        return curves
    step = f"{plural(int(empty.sum()), 'combination')} of {listing(names)} held no data."
    return with_step(curves.isel(curve=~empty), step)
