"""The role of each dimension, and the way between labelled arrays and the core's flat ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, unknown
from fdaxr._labelled.inputs.factors import (
    Levels,
    Names,
    as_names,
    cell_codes,
    curve_dimension,
    plain_labels,
)

# Dimensions and variables of results and moments, which a factor or dimension cannot share.
RESERVED = frozenset(
    """contrast block hypothesis replicate mode whitened statistic critical_value pvalue reject
    pvalue_unadjusted pvalue_error region_critical_value global_statistic global_pvalue
    global_reject local_level pointwise pointwise_pvalue estimate standard_error effect_size
    null_distribution null_value lower upper weights coefficients cell_size cell_mean
    cell_variance cell_root cell_sampler cell_factor cell_loading cell_modes
    cell_first_mode""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Roles:
    """The dimensions as the caller named them."""

    by: tuple[str, ...]
    dim: tuple[str, ...] = ()
    components: tuple[str, ...] = ()
    across: tuple[str, ...] = ()

    @classmethod
    def of(cls, by: Names, dim: Names, components: Names = None, across: Names = None) -> "Roles":
        """From the arguments of a public function."""
        return cls(
            as_names(by, "by"),
            as_names(dim, "dim"),
            as_names(components, "components"),
            as_names(across, "across"),
        )


@dataclass(frozen=True)
class Layout:
    """Cells are the C-ordered grid of `factors`; points that of `across`, then `domain`."""

    factors: Levels
    domain: tuple[str, ...]
    components: tuple[str, ...]
    across: tuple[str, ...]
    axes: dict[str, xr.Variable]  # labels of all but the factors; the domain is sorted
    order: dict[str, Array]  # for a domain dimension that was not sorted, how it was

    @property
    def points(self) -> tuple[str, ...]:
        """The dimensions that make up the core's axis of points."""
        return self.across + self.domain

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        """The sizes of some dimensions."""
        return tuple(len(self.labels(dim)) for dim in dims)

    def size(self, dims: Sequence[str]) -> int:
        """The product of their sizes."""
        return math.prod(self.shape(dims))

    def labels(self, dim: str) -> Any:
        """The labels along a dimension, as a pandas index."""
        return self.factors[dim] if dim in self.factors else self.axes[dim].to_index()

    def sort(self, variable: xr.Variable) -> xr.Variable:
        """A variable of the source, in the order of `axes`."""
        for name, order in self.order.items():
            reverse = np.array_equal(order, np.arange(len(order))[::-1])
            variable = variable.isel({name: slice(None, None, -1) if reverse else order})
        return variable

    def read(self, stored: xr.Dataset, name: str, *dims: str) -> xr.Variable:
        """A variable of a result, a model or moments, sorted and with these dimensions."""
        if name not in stored or set(stored[name].dims) != set(dims):
            raise InputError(
                f"{name!r} should have the dimensions ({listing(dims)}). Select from what fdaxr "
                "made, but do not join or reshape it."
            )
        variable = stored.variables[name].transpose(*dims)
        return self.sort(variable) if self.domain[0] in dims else variable

    def coords(self) -> dict[str, xr.Variable]:
        """Coordinates for a result."""
        return {name: axis(name, own) for name, own in self.factors.items()} | self.axes

    def attrs(self) -> dict[str, str]:
        """The roles, as attributes from which `stored_layout` gets them back."""
        roles = zip(_ROLES, (self.factors, self.domain, self.components, self.across), strict=True)
        return {role: "\n".join(names) for role, names in roles}


_ROLES = ("by", "dim", "components", "across")


def axis(name: str, labels: Any, attrs: Mapping[Any, Any] | None = None) -> xr.Variable:
    """A coordinate whose text stays in plain Python strings, which zarr and netCDF both accept."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, dtype=object)
    return xr.IndexVariable(name, index, dict(attrs or {}))


def stored_roles(stored: xr.Dataset) -> Roles:
    """The roles that a result, a model or moments were made with."""
    return Roles(*(tuple(filter(None, stored.attrs[role].split("\n"))) for role in _ROLES))


def stored_layout(stored: xr.Dataset) -> Layout:
    """The layout of a result, a model or moments."""
    roles = stored_roles(stored)
    for name in (*roles.by, *roles.dim, *roles.components, *roles.across):
        if name not in stored.dims:
            raise InputError(
                f"The dimension {name!r} is gone. Select with a list, such as "
                f".sel({name}=[label]), which keeps it."
            )
    factors = {name: plain_labels(stored.indexes[name]) for name in roles.by}
    for name, levels in factors.items():
        if not levels.is_unique:
            raise InputError(f"A level of {name!r} appears twice. Select each level once.")
    return lay_out(stored, roles, factors)


def sort_points(stored: xr.Dataset) -> xr.Dataset:
    """A result or moments with neighbouring points side by side, whatever was selected."""
    for name in set(stored_roles(stored).dim).intersection(stored.dims):
        labels = stored.get_index(name)
        if is_ordered(labels) and not labels.is_monotonic_increasing:
            stored = stored.isel({name: labels.argsort()})
    return stored


def _axis_of(data: xr.DataArray | xr.Dataset, name: str) -> xr.Variable:
    if name not in data.coords:
        return axis(name, pd.Index(np.arange(data.sizes[name])))
    variable = data.coords[name].variable
    index = variable.to_index()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return axis(name, index.tz_convert(None), {**variable.attrs, "timezone": "UTC"})
    if index.dtype == object and index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    labels = index if isinstance(index, xr.CFTimeIndex) else plain_labels(index)
    if index.hasnans if not isinstance(index, pd.MultiIndex) else False:
        raise InputError(f"The coordinate {name!r} has missing values. Fill them in, or drop them.")
    if not labels.is_unique:
        raise InputError(
            f"The coordinate {name!r} has duplicate points: "
            f"{listing(labels[labels.duplicated()].unique())}. Average or drop the repeats."
        )
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise InputError(f"The coordinate {name!r} has infinite values. Drop those points.")
    return axis(name, labels, variable.attrs)


def is_ordered(labels: Any) -> bool:
    """Whether labels are positions on a line: numbers or times, not text."""
    return labels.dtype.kind in "iufmM" or isinstance(labels, xr.CFTimeIndex)


def positions(labels: Any) -> Array:
    """Ordered labels as numbers. Times count seconds from the first."""
    if labels.dtype.kind == "f":
        return np.asarray(labels, np.float64)
    if labels.dtype.kind in "iu":
        return np.asarray(np.asarray(labels, np.int64) - int(labels[0]), np.float64)
    return np.asarray(pd.to_timedelta(labels - labels[0]) / pd.Timedelta(seconds=1))


def check_curves(data: Any) -> xr.DataArray:
    """Refuse anything but a labelled array of real numbers."""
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
    by = tuple(sorted(set(roles.by) - set(roles.components), key=lambda n: (n.casefold(), n)))
    left = [str(name) for name in data.dims if name not in named]
    for name in by:
        if name in data.dims and data.get_index(name).is_unique:
            raise InputError(
                f"{name!r} is a dimension, not a label of each curve. If the same subjects were "
                f"measured at each of its labels, pass components={name!r}. If they are "
                f"independent groups, stack it: x.stack(curve=[{name!r}, ...])."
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


def lay_out(data: xr.DataArray | xr.Dataset, roles: Roles, factors: Levels) -> Layout:
    """The layout for roles that are filled in."""
    axes = {name: _axis_of(data, name) for name in roles.across + roles.dim + roles.components}
    order = {}
    for name in roles.dim:
        labels = axes[name].to_index()
        if is_ordered(labels) and not labels.is_monotonic_increasing:
            order[name] = labels.argsort()
            axes[name] = axis(name, labels[order[name]], axes[name].attrs)
    return Layout(factors, roles.dim, roles.components, roles.across, axes, order)


@dataclass(frozen=True)
class Arranged:
    """Curves as the graph layer takes them. Nothing has been read but their labels."""

    source: xr.DataArray
    curve: str
    layout: Layout
    values: Any  # (curves, points, components), NumPy or Dask
    codes: Array  # each curve's cell
    counts: Array


def arrange(data: Any, roles: Roles) -> Arranged:
    """Check curves, and flatten them."""
    data = check_curves(data)
    curve, roles = assign_roles(data, roles)
    factors, codes = cell_codes(data, roles.by, data.sizes[curve])
    layout = lay_out(data, roles, factors)
    variable = data.variable
    if variable.chunks is None and not variable._in_memory and variable.nbytes > 2**27:
        variable = variable.chunk("auto")  # a file opened without Dask
    values = layout.sort(variable).transpose(curve, *layout.points, *layout.components).data
    values = values.reshape(len(codes), layout.size(layout.points), -1)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    counts = np.bincount(codes, minlength=layout.size(roles.by))
    return Arranged(data, curve, layout, values, codes, counts)


def point_names(layout: Layout, points: Array) -> str:
    """Some points for a message."""
    index = np.unravel_index(points[:6], layout.shape(layout.points))
    columns = [
        [f"{name}={label}" for label in layout.labels(name)[own]]
        for name, own in zip(layout.points, index, strict=True)
    ]
    more = f" and {len(points) - 6:,} more" if len(points) > 6 else ""
    return "; ".join(", ".join(point) for point in zip(*columns, strict=True)) + more
