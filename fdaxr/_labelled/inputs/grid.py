"""Weights and null values, matched to the curves' grid by label."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing
from fdaxr._labelled.inputs.factors import plain_labels
from fdaxr._labelled.inputs.layout import Layout, is_ordered, positions


def _match(given: Any, wanted: Any, dim: str, what: str) -> Array:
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


def conform(value: Any, what: str, layout: Layout, labels: Mapping[str, Any]) -> Array:
    """A number or an array as a read-only view with one axis for each of `labels`."""
    if isinstance(value, pd.Series):
        dim = value.index.name if value.index.name in labels else layout.domain[0]
        value = xr.DataArray(value.to_numpy(), {dim: value.index}, [dim])
    if not isinstance(value, xr.DataArray):
        value = _name_axes(value, what, layout, labels)
    variable = value.variable if isinstance(value, xr.DataArray) else value
    if variable.dtype.kind not in "biuf":
        raise InputError(f"`{what}` must hold real numbers, not {variable.dtype}.")
    for dim in map(str, variable.dims):
        if dim not in labels:
            raise InputError(
                f"`{what}` has the dimension {dim!r}, but may only vary along {listing(labels)}."
            )
        if isinstance(value, xr.DataArray) and dim in value.coords:
            order = _match(value[dim].to_index(), labels[dim], dim, what)
        elif variable.sizes[dim] == len(labels[dim]):
            order = layout.order.get(dim, np.arange(len(labels[dim])))
        else:
            raise InputError(
                f"`{what}` is on another grid: it has {variable.sizes[dim]} values along {dim!r}, "
                f"where {len(labels[dim])} are needed."
            )
        variable = variable.isel({dim: order})
    own = variable.transpose(*(dim for dim in labels if dim in variable.dims))
    shape = [own.sizes.get(dim, 1) for dim in labels]
    values = np.asarray(own.values, np.float64).reshape(shape)
    return np.broadcast_to(values, [len(own) for own in labels.values()])


def _name_axes(value: Any, what: str, layout: Layout, labels: Mapping[str, Any]) -> xr.Variable:
    """A bare array lies along the domain, in the order that the curves had."""
    values = np.asarray(value)
    if values.ndim == 0:
        return xr.Variable((), values)
    ambiguous = values.shape == (len(labels.get("contrast", ())),) and values.size > 1
    if values.shape != layout.shape(layout.domain) or ambiguous:
        raise InputError(
            f"`{what}` has shape {values.shape} and no labels; the curves' grid has shape "
            f"{layout.shape(layout.domain)}. Pass a DataArray with dimensions among "
            f"{listing(labels)}."
        )
    return xr.Variable(layout.domain, values)


def _widths(labels: Any) -> Array:
    if not is_ordered(labels) or len(labels) < 2:
        return np.ones(len(labels))
    widths = np.abs(np.gradient(positions(labels)))
    return np.asarray(widths / widths.max())


def given_weights(weights: Any, layout: Layout) -> Array | None:
    """The caller's weights as (channels, points in a channel)."""
    if weights is None:
        return None
    labels = {dim: layout.labels(dim) for dim in layout.points}
    return conform(weights, "weights", layout, labels).reshape(layout.size(layout.across), -1)


def grid_weights(given: Array | None, layout: Layout, present: Array) -> Array:
    """Weights (channels, points in a channel), 0 where the curves are not `present`."""
    present = present.reshape(layout.size(layout.across), -1)
    if given is None:
        widths = reduce(np.multiply.outer, (_widths(layout.labels(dim)) for dim in layout.domain))
        weights = widths.ravel() * present
        return np.asarray(weights / weights.sum(1, keepdims=True))
    weights = np.where(present, given, 0.0)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("`weights` must be finite and not negative. A weight of 0 skips a point.")
    totals = weights.sum(1)
    if not ((totals >= 1e-20) & (totals <= 1e20)).all():
        raise InputError(
            f"`weights` sum to {totals.min():g}. They must sum to between 1e-20 and 1e20; "
            "multiplying them by a constant changes no p-value."
        )
    return weights
