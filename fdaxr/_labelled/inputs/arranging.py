"""Check curves, give each dimension its role, and flatten them for the layers below."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, unknown
from fdaxr._graph.gaps import with_nan
from fdaxr._graph.membership import Membership
from fdaxr._graph.tasks import BigArray
from fdaxr._labelled.inputs.factors import curve_dimension, group_curves
from fdaxr._labelled.inputs.layout import (
    RESERVED,
    Layout,
    Roles,
    lay_out,
    lines_of,
    with_factor_names,
)


@dataclass(frozen=True)
class Arranged:
    """Curves as the graph layer takes them. Nothing has been read but their labels."""

    layout: Layout
    values: BigArray  # (curves, points, components)
    members: Membership
    quantity: dict[str, str]  # their long_name and units
    dim: str = "curve"
    names: pd.Index | None = None  # of the curves

    @property
    def counts(self) -> Array:
        """Curves in each cell."""
        return self.members.counts

    def without(self, positions: Array) -> "Arranged":
        """With some curves left out."""
        return replace(self, members=self.members.without(positions))


def quantity_of(array: xr.DataArray, name: Hashable = None) -> dict[str, str]:
    """What an array measures, for figures."""
    found = {"long_name": array.attrs.get("long_name", name), "units": array.attrs.get("units")}
    return {key: str(value) for key, value in found.items() if value is not None}


def check_curves(data: object) -> xr.DataArray:
    """Refuse anything but a labelled array of real numbers."""
    if isinstance(data, xr.Dataset) and "kind" not in data.attrs:
        data = data.set_coords([name for name, variable in data.items() if variable.ndim < 2])
        data = data[next(iter(data))] if len(data) == 1 else data
    if isinstance(data, xr.Dataset):
        raise InputError(
            f"Curves are a DataArray, not a Dataset. Pick a variable ({listing(data.data_vars)}), "
            "or join them with .to_dataarray('component') and pass components='component'."
        )
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Curves are an xarray DataArray, not {type(data).__name__}. Make one with "
            "fdaxr.curves(values, time=..., group=...) or fdaxr.read_curves(table)."
        )
    if data.dtype.kind not in "biuf":
        raise InputError(
            f"Curves must hold real numbers, not {data.dtype}. Convert them with .astype(float)."
        )
    if math.isnan(data.size):
        raise InputError(
            "The sizes of the curves' Dask chunks are unknown, as after selecting with a lazy "
            "mask. Call compute_chunk_sizes() on the Dask array, or compute the mask first."
        )
    if not data.size:
        raise InputError(f"There are no values to test: the sizes are {dict(data.sizes)}.")
    return data


def assign_roles(data: xr.DataArray, roles: Roles) -> tuple[str, Roles]:
    """The curve dimension, and the roles with their defaults filled in."""
    named = roles.dim + roles.components + roles.across
    for name in named:
        if name not in data.dims:
            raise unknown("dimension", name, data.dims)
        if named.count(name) > 1:
            raise InputError(f"{name!r} has two roles. Give it one of dim, components and across.")
    by = tuple(name for name in roles.by if name not in roles.components)
    left = [str(name) for name in data.dims if name not in named]
    for name in by:
        if name in data.dims and data.get_index(name).is_unique:
            raise InputError(
                f"{name!r} is a dimension, not a label of each curve. If the same subjects were "
                f"measured at each of its labels, pass components={name!r}. If they are "
                f"independent groups, stack it: fdaxr.stack_curves(x, [{name!r}, ...])."
            )
    if by:
        curve = curve_dimension(data, by)
    elif "curve" in left:
        curve = "curve"
    elif len(rest := [name for name in left if roles.dim or name != "time"]) == 1:
        curve = rest[0]
    else:
        raise InputError(
            f"With no factor, the curve dimension is unclear among {listing(left)}. Call it "
            "'curve', and name the others in dim, components or across."
        )
    if curve not in left:
        raise InputError(f"The factors lie along {curve!r}, so it cannot have another role too.")
    left.remove(curve)
    domain = roles.dim or (("time",) if "time" in left else tuple(left) if len(left) == 1 else ())
    if left := [name for name in left if name not in domain]:
        raise InputError(
            f"No role for the dimension {listing(map(repr, left))}. Name it in `dim` (the domain "
            "of the curves), `components` (tested jointly at each point) or `across` (each "
            "label gets its own hypotheses), or select one of its labels."
        )
    if not domain:
        raise InputError("Curves need a dimension of points, such as 'time', beside the curves.")
    for name in RESERVED.intersection((*by, *domain, *named)):
        raise InputError(
            f"Results use the name {name!r} themselves. Rename it first: "
            f"x.rename({name}='{name}_id')."
        )
    return curve, Roles(by, domain, roles.components, roles.across)


def arrange(data: object, roles: Roles) -> Arranged:
    """Check curves, and flatten them. Factors are put in alphabetical order."""
    data = with_factor_names(check_curves(data))
    curve, roles = assign_roles(data, roles)
    by = sorted(roles.by, key=lambda name: (name.casefold(), name))
    levels, members = group_curves(data, by, data.sizes[curve])
    layout, variable = lay_out(data, roles, levels), data.variable
    if variable.chunks is None and not variable._in_memory and variable.nbytes > 2**27:
        variable = variable.chunk("auto")  # a file opened without Dask
    values = layout.sort(variable).transpose(curve, *layout.points, *layout.components).data
    values = values.reshape(len(values), layout.size(layout.points), -1)
    if isinstance(values, np.ma.MaskedArray):
        values = with_nan(values)
    quantity = quantity_of(data, data.name)
    return Arranged(layout, values, members, quantity, curve, data.indexes.get(curve))


def with_step(data: xr.DataArray, sentence: str) -> xr.DataArray:
    """Curves that remember something that was done to them, for the text of a result."""
    return data.assign_attrs(preparation="\n".join([*lines_of(data, "preparation"), sentence]))
