"""The role of each dimension, and the way between labelled arrays and the core's flat ones."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing
from fdaxr._labelled.inputs.factors import Levels, Names, as_names, plain_labels
from fdaxr._labelled.inputs.grid import is_ordered, label_text

# Dimensions and variables of results and moments, which a factor or dimension cannot share.
RESERVED = frozenset(
    """contrast block hypothesis replicate mode whitened statistic critical_value pvalue reject
    pvalue_unadjusted pvalue_error region_critical_value global_statistic global_pvalue
    global_reject local_level pointwise pointwise_pvalue estimate standard_error effect_size
    null_distribution null_value lower upper weights coefficients cell_size cell_mean
    cell_variance cell_root cell_sampler cell_factor cell_loading cell_modes
    cell_first_mode""".split()  # noqa: SIM905
)


MODEL_NAMES = (
    "covariate", "covariate_slope", "cell_slope", "cell_subjects", "pointwise_size",
    "pointwise_subjects", "model_root", "model_mode",
)  # fmt: skip
CLUSTER_NAMES = ("cluster", "cluster_pvalue", "threshold", "pointwise_score")


def factor_names(names: Names, argument: str = "by") -> tuple[str, ...]:
    """Factors as results call them: one that has a reserved name gets ``_level`` added."""
    return tuple(name + "_level" * (name in RESERVED) for name in as_names(names, argument))


def with_factor_names(data: xr.DataArray) -> xr.DataArray:
    """Curves whose labels have their `factor_names`."""
    taken = {str(name) for name in RESERVED.intersection(data.coords) if name not in data.dims}
    free = {name: f"{name}_level" for name in taken if f"{name}_level" not in data.coords}
    return data.rename(free) if free else data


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
            factor_names(by),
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
    # What the caller's curves were like where we changed it, so that bare arrays can be matched:
    given_order: dict[str, str] = field(default_factory=dict)  # "descending" or "mixed"
    given_dims: tuple[str, ...] = ()  # the order of the domain's dimensions
    given_by: tuple[str, ...] = ()  # the order of the factors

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

    def labels(self, dim: str) -> pd.Index:
        """The labels along a dimension."""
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
        coords = {name: axis(name, levels) for name, levels in self.factors.items()} | self.axes
        for name, order in self.given_order.items():
            coords[name] = axis(name, self.labels(name), coords[name].attrs | {_GIVEN: order})
        return coords

    def attrs(self) -> dict[str, str]:
        """The roles, as attributes from which `stored_layout` gets them back."""
        roles = vars(Roles(tuple(self.factors), self.domain, self.components, self.across))
        given = {"given_by": self.given_by, "given_dims": self.given_dims}
        roles |= {key: names for key, names in given.items() if names}
        return {role: "\n".join(names) for role, names in roles.items()}


_GIVEN = "given_order"


def axis(
    name: str, labels: Iterable[Hashable], attrs: Mapping[str, object] | None = None
) -> xr.Variable:
    """A coordinate whose text stays in plain Python strings, which zarr and netCDF both accept."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, dtype=object)
    return xr.IndexVariable(name, index, dict(attrs or {}))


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


def lay_out(data: xr.DataArray | xr.Dataset, roles: Roles, factors: Levels) -> Layout:
    """The layout for roles that are filled in."""
    axes = {name: _axis_of(data, name) for name in roles.across + roles.dim + roles.components}
    order, given = {}, {}
    for name in roles.dim:
        labels, attrs = axes[name].to_index(), axes[name].attrs
        before = attrs.pop(_GIVEN, None)
        declared = getattr(data.get_index(name).dtype, "ordered", False) and not is_ordered(labels)
        key = data.get_index(name) if declared else labels
        if (declared or is_ordered(labels)) and not key.is_monotonic_increasing:
            order[name] = key.argsort()
            axes[name] = axis(name, labels[order[name]], attrs)
        if isinstance(data, xr.DataArray) and name in order:
            given[name] = "descending" if labels.is_monotonic_decreasing else "mixed"
        elif isinstance(data, xr.Dataset) and name not in order and before:
            given[name] = before
    dims = tuple(str(name) for name in data.dims if name in roles.dim)
    if isinstance(data, xr.Dataset):
        dims = lines_of(data, "given_dims")
    given_by = roles.by if isinstance(data, xr.DataArray) else lines_of(data, "given_by")
    return Layout(
        factors, roles.dim, roles.components, roles.across, axes, order,
        given_order=given,
        given_dims=dims if dims != roles.dim else (),
        given_by=given_by if given_by != tuple(factors) else (),
    )  # fmt: skip


def lines_of(data: xr.DataArray | xr.Dataset, attribute: str) -> tuple[str, ...]:
    """A list that is kept as one attribute with an item in each line, as netCDF can store it."""
    return tuple(filter(None, str(data.attrs.get(attribute, "")).split("\n")))


def point_names(layout: Layout, points: Array) -> str:
    """Some points for a message."""
    index = np.unravel_index(points[:6], layout.shape(layout.points))
    columns = [
        [f"{name}={label_text(label)}" for label in layout.labels(name)[at]]
        for name, at in zip(layout.points, index, strict=True)
    ]
    more = f" and {len(points) - 6:,} more" if len(points) > 6 else ""
    return "; ".join(", ".join(point) for point in zip(*columns, strict=True)) + more


def where_text(layout: Layout, chosen: Array) -> str:
    """The stretches of a curve, or the extent on a surface, that a mask (points,) covers."""
    if len(layout.points) > 1:
        index = np.nonzero(chosen.reshape(layout.shape(layout.points)))
        ends = (np.unique([at.min(), at.max()]) for at in index)
        parts = zip(layout.points, ends, strict=True)
        return ", ".join(
            f"{dim} " + " to ".join(map(label_text, layout.labels(dim)[at])) for dim, at in parts
        )
    (dim,), runs = (
        layout.points,
        np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2),
    )
    texts = (
        " to ".join(map(label_text, layout.labels(dim)[np.unique([a, b - 1])])) for a, b in runs
    )
    return f"{dim} {listing(texts, 4)}"
