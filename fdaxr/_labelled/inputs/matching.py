"""Match weights, null values, margins and sizes to the curves by label."""

from collections.abc import Hashable, Mapping
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, warn
from fdaxr._graph.gaps import with_nan
from fdaxr._graph.tasks import computed
from fdaxr._labelled.inputs.factors import plain_labels
from fdaxr._labelled.inputs.grid import is_ordered
from fdaxr._labelled.inputs.layout import Layout

# A number, a labelled array, or a bare one along the domain.
Values = ArrayLike | xr.DataArray


def unmasked(values: object) -> Array:
    """An array with NaN where it, or an array in a list, is masked."""
    if isinstance(values, list | tuple) and _has_mask(values):
        values = [np.nan if item is np.ma.masked else unmasked(item) for item in values]
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf" and values.mask.any():
        values = with_nan(values)
    return np.asarray(values)


def _has_mask(values: object) -> bool:
    if isinstance(values, list | tuple):
        return any(_has_mask(item) for item in values if not isinstance(item, int | float))
    return isinstance(values, np.ma.MaskedArray)


def _match(given: pd.Index, wanted: pd.Index, dim: str, what: str) -> Array:
    """Where each wanted label stands among the given ones."""
    if isinstance(given, pd.DatetimeIndex) and given.tz is not None:
        given = given.tz_convert(None)
    given = given if isinstance(given, xr.CFTimeIndex) else plain_labels(given)
    if len(given) == len(wanted) and given.is_unique:
        found: Array = given.get_indexer(wanted)
        if (found >= 0).all():
            return found
        if {given.dtype.kind, wanted.dtype.kind} <= set("iuf") and len(wanted) > 1:
            # Two ways of making one grid differ by rounding.
            order, ours = np.argsort(given), np.sort(np.asarray(wanted, float))
            if (np.abs(given[order] - ours) <= 1e-4 * np.diff(ours).min()).all():
                return np.asarray(order[np.argsort(np.argsort(wanted))])
    way_out = "Give one value for each label."
    if is_ordered(wanted):
        way_out = f"Put it on the curves' grid, for example with .interp({dim}=x.{dim})."
    raise InputError(
        f"`{what}` is on another grid: along {dim!r} it has {len(given)} labels "
        f"({listing(given, 4)}) where {len(wanted)} are needed ({listing(wanted, 4)}). {way_out}"
    )


def conform(value: Values, what: str, layout: Layout, labels: Mapping[str, pd.Index]) -> Array:
    """A number or an array as a read-only view with one axis for each of `labels`."""
    if isinstance(value, pd.Series):
        dim = value.index.name if value.index.name in labels else layout.domain[0]
        value = xr.DataArray(value.to_numpy(), {dim: value.index}, [dim])
    labelled = value.coords if isinstance(value, xr.DataArray) else {}
    variable = _as_variable(value, what, layout, labels)
    if variable.dtype.kind not in "biuf":
        raise InputError(f"`{what}` must hold real numbers, not {variable.dtype}.")
    for dim in map(str, variable.dims):
        if dim not in labels:
            raise InputError(
                f"`{what}` has the dimension {dim!r}, but may only vary along {listing(labels)}."
            )
        if dim in labelled:
            order = _match(labelled[dim].to_index(), labels[dim], dim, what)
        elif variable.sizes[dim] == len(labels[dim]):
            order = _by_position(variable.sizes[dim], dim, what, layout)
        else:
            raise InputError(
                f"`{what}` is on another grid: it has {variable.sizes[dim]} values along {dim!r}, "
                f"where {len(labels[dim])} are needed."
            )
        variable = variable.isel({dim: order})
    variable = variable.transpose(*(dim for dim in labels if dim in variable.dims))
    shape = [variable.sizes.get(dim, 1) for dim in labels]
    values = np.asarray(unmasked(computed(variable.data)), np.float64).reshape(shape)
    return np.broadcast_to(values, tuple(map(len, labels.values())))


def _by_position(size: int, dim: str, what: str, layout: Layout) -> Array:
    """Values without labels go in the order that the caller's curves had."""
    order = np.arange(size)
    if dim in layout.order or dim not in layout.given_order:
        return layout.order.get(dim, order)
    way_out = f"Label it to be sure: xr.DataArray(values, coords={{{dim!r}: x.{dim}}})."
    if layout.given_order[dim] != "descending":
        raise InputError(
            f"`{what}` has no labels along {dim!r}, and the curves' points were sorted, so its "
            f"order is unclear. {way_out}"
        )
    warn(
        f"`{what}` has no labels along {dim!r}. It was taken to descend, as the curves did before "
        f"their points were sorted. {way_out}"
    )
    return order[::-1]


def _as_variable(
    value: Values, what: str, layout: Layout, labels: Mapping[str, pd.Index]
) -> xr.Variable:
    """A bare array lies along the domain."""
    if isinstance(value, xr.DataArray):
        return value.variable
    values = unmasked(value)
    if values.ndim == 0:
        return xr.Variable((), values)
    orders = filter(None, (layout.domain, layout.given_dims))
    fitting = [dims for dims in orders if values.shape == layout.shape(dims)]
    per_contrast = values.shape == (len(labels.get("contrast", ())),) and values.size > 1
    if len(fitting) != 1 or per_contrast:
        raise InputError(
            f"`{what}` has shape {values.shape} and no labels; the curves' grid has shape "
            f"{layout.shape(layout.domain)}. Pass a DataArray with dimensions among "
            f"{listing(labels)}."
        )
    return xr.Variable(fitting[0], values)


def per_cell(value: Values | Mapping[Hashable, float], what: str, layout: Layout) -> Array:
    """A number for each cell. The axes of a bare array, and the order of a list, follow `by`."""
    factors = tuple(layout.factors)
    if isinstance(value, Mapping) and len(factors) == 1:
        value = pd.Series(value).rename_axis(factors[0])
    if not isinstance(value, xr.DataArray | pd.Series) and (bare := unmasked(value)).ndim:
        by = layout.given_by or factors
        fitting = [dims for dims in (by, factors) if bare.shape == layout.shape(dims)]
        if not fitting and (bare.size != layout.size(by) or bare.squeeze().ndim > 1):
            raise InputError(
                f"`{what}` needs one number for each of {layout.size(by)} cells, as a list or "
                f"with the shape {layout.shape(by)} of {listing(by)}."
            )
        dims = fitting[0] if fitting else by
        value = xr.DataArray(bare.reshape(layout.shape(dims)), dims=dims)
    values = conform(cast(Values, value), what, layout, layout.factors).ravel()
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError(f"`{what}` must hold numbers of at least 0, and not only 0.")
    return values
