"""What moments, models and results have in common, and how they are read back."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeGuard

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.fit.cell_means import Marginals
from fdaxr._core.fit.hypotheses import Estimates
from fdaxr._errors import InputError, listing
from fdaxr._graph.tiles import StoredFactor
from fdaxr._labelled.inputs.arranging import quantity_of
from fdaxr._labelled.inputs.factors import plain_labels
from fdaxr._labelled.inputs.grid import is_ordered
from fdaxr._labelled.inputs.layout import Layout, Roles, lay_out, lines_of
from fdaxr._version import __version__


@dataclass(frozen=True)
class Cells:
    """Each cell's size, mean and pointwise covariance. Points that are not present hold 0."""

    layout: Layout
    counts: Array
    marginals: Marginals  # with a leading axis of cells
    present: Array  # (points,): False where every curve is missing
    noise: float  # the data's relative rounding error
    quantity: dict[str, str]  # the curves' long_name and units
    units: Array | None = None  # (cells, points): subjects or curves, from the linear model

    def estimates(self) -> Estimates:
        """The means, with their covariance."""
        root = self.marginals.root / np.sqrt(np.maximum(self.counts, 1))[:, None, None, None]
        return Estimates(self.marginals.mean, root, int(self.counts.max()), self.noise)


@dataclass(frozen=True)
class StoredMoments:
    """Moments, as they stand in for curves."""

    cells: Cells
    factor: StoredFactor

    @property
    def layout(self) -> Layout:
        """That of the cells."""
        return self.cells.layout

    @property
    def counts(self) -> Array:
        """Curves in each cell."""
        return self.cells.counts


def is_kind(data: object, kind: str) -> TypeGuard[xr.Dataset]:
    """Whether something is a Dataset of ours: moments, a result, a model and so on."""
    return isinstance(data, xr.Dataset) and data.attrs.get("kind") == kind


def stored_roles(stored: xr.Dataset) -> Roles:
    """The roles that a result, a model or moments were made with."""
    return Roles(**{role.name: lines_of(stored, role.name) for role in fields(Roles)})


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


def _variance(root: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray((root * root).sum(-1))


def cell_variables(cells: Cells) -> dict[str, xr.Variable]:
    """The variables that moments and results share."""
    layout, (mean, root) = cells.layout, (cells.marginals.mean, cells.marginals.root)
    by = tuple(layout.factors)
    dims = by + layout.points + layout.components
    units = cells.counts[:, None] if cells.units is None else cells.units
    known, varies = (((units > least) & cells.present)[:, :, None] for least in (0, 1))
    root = np.where(varies[..., None], root, np.nan)
    shape = layout.shape(dims)
    return {
        "cell_size": xr.Variable(by, cells.counts.reshape(layout.shape(by))),
        "cell_mean": xr.Variable(
            dims, np.where(known, mean, np.nan).reshape(shape), cells.quantity
        ),
        "cell_variance": xr.Variable(dims, _variance(root).reshape(shape)),
        "cell_root": xr.Variable((*dims, "whitened"), root.reshape(*shape, -1)),
    }


def common_attrs(kind: str, layout: Layout, notes: Sequence[str]) -> dict[str, object]:
    """The attributes that every Dataset of ours has."""
    return {"kind": kind, "version": __version__, **layout.attrs(), "warnings": "\n".join(notes)}


def stored_cells(stored: xr.Dataset) -> Cells:
    """The inverse of `cell_variables`."""
    layout = stored_layout(stored)
    by = tuple(layout.factors)
    dims = by + layout.points + layout.components
    shape = (layout.size(by), layout.size(layout.points), layout.size(layout.components))
    if stored.sizes["whitened"] != shape[2]:
        raise InputError("Select components from the curves, then compute the moments again.")
    counts = layout.read(stored, "cell_size", *by).values.ravel()
    mean = layout.read(stored, "cell_mean", *dims).values.reshape(shape)
    root = layout.read(stored, "cell_root", *dims, "whitened").values.reshape(*shape, -1)
    variance = layout.read(stored, "cell_variance", *dims).values.reshape(shape)
    if not np.allclose(_variance(root), variance, rtol=1e-6, atol=1e-300, equal_nan=True):
        raise InputError(
            "The variances no longer match their roots, as after arithmetic, averaging or "
            "interpolation. Do that to the curves, and start again from them."
        )
    present = np.isfinite(mean[counts > 0]).all((0, 2))
    if not np.isfinite(root[counts > 1][:, present]).all() or not present.any():
        raise InputError("Some variances are missing. Start again from the curves.")
    marginals = Marginals(np.nan_to_num(mean), np.nan_to_num(root))
    if "cell_coskewness" in stored:  # The first release's moments lack it.
        third = layout.read(stored, "cell_coskewness", *dims, "whitened").values
        marginals = replace(marginals, coskewness=np.nan_to_num(third).reshape(root.shape))
    marginals.mean[:, ~present], marginals.root[:, ~present] = 0, 0
    quantity = quantity_of(stored["cell_mean"])
    return Cells(layout, counts, marginals, present, float(stored.attrs["rounding"]), quantity)


def stored_factor(stored: xr.Dataset, layout: Layout) -> StoredFactor:
    """The factor of moments."""
    array = layout.read(stored, "cell_factor", "mode", *layout.points, "whitened").data
    if len(array) != stored.attrs["modes"]:
        raise InputError("Moments cannot be cut along 'mode'. Use them with all their modes.")
    if array.size > stored.attrs["factor_size"]:
        raise InputError(
            "Moments that were joined or extended lack the covariance between their parts. Join "
            "the curves, then compute the moments again."
        )
    first, modes, counts = (
        layout.read(stored, name, *layout.factors).values.ravel()
        for name in ("cell_first_mode", "cell_modes", "cell_size")
    )
    whole = all(numbers.dtype.kind == "i" for numbers in (first, modes, counts))
    if not whole or (modes > np.maximum(counts - 1, 1)).any():
        raise InputError(
            "The cells' sizes were changed after the moments were made. Select existing levels "
            "with .sel, and use fdaxr.power to try other sizes."
        )
    return StoredFactor(array.reshape(len(array), layout.size(layout.points), -1), first, modes)


def check_stored_roles(stored: xr.Dataset, roles: Roles) -> None:
    """Moments and models keep the roles that they were made with."""
    made = stored_roles(stored)
    for role in ("dim", "components", "across"):
        if getattr(roles, role) and set(getattr(roles, role)) != set(getattr(made, role)):
            raise InputError(
                f"This was made with {role}={listing(getattr(made, role))}. Leave `{role}` out, or "
                "start again from the curves."
            )


def preparation_of(data: xr.DataArray | xr.Dataset) -> dict[str, object]:
    """The attribute that says what was done to the curves before the test, if anything."""
    return {key: data.attrs[key] for key in ("preparation",) if key in data.attrs}
