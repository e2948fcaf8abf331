"""The moments of each cell: all that GPH and mGPH need of the curves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.fit.cell_means import Marginals, resolution
from fdaxr._errors import InputError, listing, plural, warn
from fdaxr._graph.progress import Progress
from fdaxr._graph.scan import Factors, Gaps, scan, stack
from fdaxr._labelled.inputs.factors import Names, curve_names
from fdaxr._labelled.inputs.layout import (
    Arranged,
    Layout,
    Roles,
    arrange,
    point_names,
    stored_layout,
    stored_roles,
)
from fdaxr._labelled.questions.options import NanPolicy, Options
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


def is_kind(data: Any, kind: str) -> bool:
    """Whether something is a Dataset of ours: moments, a result, a model and so on."""
    return isinstance(data, xr.Dataset) and data.attrs.get("kind") == kind


def quantity_of(attrs: Any, name: Any = None) -> dict[str, str]:
    """What the curves measure, for figures."""
    found = {"long_name": attrs.get("long_name", name), "units": attrs.get("units")}
    return {key: str(value) for key, value in found.items() if value is not None}


def inherited_notes(data: Any) -> list[str]:
    """The warnings that came with curves from a file, or with moments."""
    return [line for line in str(data.attrs.get("warnings", "")).split("\n") if line]


def complete_curves(
    curves: Arranged, gaps: list[Gaps], nan_policy: str, notes: list[str]
) -> tuple[Arranged, Array]:
    """The curves without the incomplete ones, and the points that are present."""
    layout, total = curves.layout, curves.counts.sum()
    per_value = np.zeros(curves.values.shape[1:], np.int64)
    if not gaps:
        return curves, np.ones(len(per_value), bool)
    per_curve = np.zeros(len(curves.codes), np.int64)
    for gap in gaps:
        per_curve[gap.curves] += gap.per_curve
        per_value[gap.points] += gap.per_value
    masked = per_value == total
    present, bad = ~masked.any(1), np.flatnonzero(per_curve > masked.sum())
    if not (filled := present.reshape(layout.size(layout.across), -1).any(1)).all():
        first = np.flatnonzero(~filled)[:1] * layout.size(layout.domain)
        raise InputError(
            f"Every curve is NaN at every point, from {point_names(layout, first)} on. "
            "Drop what holds no data."
        )
    if bad.size:
        found = f"NaN or infinity in {plural(len(bad), 'curve')}: "
        found += curve_names(curves.source, curves.curve, bad)
        if nan_policy == "raise" or len(bad) == total:
            raise InputError(
                f"{found}. "
                + ("Pass nan_policy='omit' to drop them, or fill" if len(bad) < total else "Fill")
                + " gaps and match grids with fdaxr.regrid."
            )
        warn(f"{found}. They were left out.", notes)
        codes = curves.codes.copy()
        codes[bad] = -1
        counts = np.bincount(codes[codes >= 0], minlength=len(curves.counts))
        curves = replace(curves, codes=codes, counts=counts)
    # A mask is usual on a surface. On a curve, or in one component alone, it may be an accident.
    if not present.all() and (len(layout.domain) == 1 or not masked[~present].all()):
        absent = np.flatnonzero(~present)
        where = point_names(layout, absent)
        warn(f"Left out {plural(len(absent), 'point')} missing in every curve: {where}.", notes)
    return curves, present


def summarise(
    curves: Arranged, nan_policy: str, progress: Progress, notes: list[str]
) -> tuple[Cells, Factors]:
    """Read the curves: once, or twice if some turn out to be incomplete and are omitted."""
    marginals, factors, gaps = scan(curves.values, curves.codes, curves.counts, progress)
    kept, present = complete_curves(curves, gaps, nan_policy, notes)
    if kept is not curves:
        del marginals, factors
        marginals, factors, _ = scan(kept.values, kept.codes, kept.counts, progress)
    marginals.mean[:, ~present], marginals.root[:, ~present] = 0, 0
    quantity = quantity_of(curves.source.attrs, curves.source.name)
    noise = resolution(curves.values.dtype)
    return Cells(curves.layout, kept.counts, marginals, present, noise, quantity), factors


def _variance(root: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray((root * root).sum(-1))


def cell_variables(cells: Cells) -> dict[str, xr.Variable]:
    """The variables that moments and results share."""
    layout, (mean, root) = cells.layout, (cells.marginals.mean, cells.marginals.root)
    by = tuple(layout.factors)
    dims = by + layout.points + layout.components
    known = (cells.counts > 0)[:, None, None] & cells.present[:, None]
    varies = (cells.counts > 1)[:, None, None] & known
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


def common_attrs(kind: str, layout: Layout, notes: list[str]) -> dict[str, Any]:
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
    marginals = Marginals(np.nan_to_num(mean), np.nan_to_num(root))
    quantity = quantity_of(stored["cell_mean"].attrs)
    return Cells(layout, counts, marginals, present, float(stored.attrs["rounding"]), quantity)


def stored_factor(stored: xr.Dataset, layout: Layout) -> tuple[Any, Array, Array]:
    """The factor (modes, points, components) of moments, and each cell's first mode and count."""
    array = layout.read(stored, "cell_factor", "mode", *layout.points, "whitened").data
    if len(array) != stored.attrs["modes"]:
        raise InputError("Moments cannot be cut along 'mode'. Use them with all their modes.")
    if array.size > stored.attrs["factor_size"]:
        raise InputError(
            "Moments that were joined lack the covariance between their parts. Join the curves, "
            "then compute the moments again."
        )
    first, modes, counts = (
        layout.read(stored, name, *layout.factors).values.ravel()
        for name in ("cell_first_mode", "cell_modes", "cell_size")
    )
    whole = all(own.dtype.kind == "i" for own in (first, modes, counts))
    if not whole or (modes > np.maximum(counts - 1, 1)).any():
        raise InputError(
            "The cells' sizes were changed after the moments were made. Select existing levels "
            "with .sel, and use fdaxr.power to try other sizes."
        )
    return array.reshape(len(array), layout.size(layout.points), -1), first, modes


def check_stored_roles(stored: xr.Dataset, roles: Roles) -> None:
    """Moments and models keep the roles that they were made with."""
    own = stored_roles(stored)
    for role in ("dim", "components", "across"):
        if getattr(roles, role) and set(getattr(roles, role)) != set(getattr(own, role)):
            raise InputError(
                f"This was made with {role}={listing(getattr(own, role))}. Leave `{role}` out, or "
                "start again from the curves."
            )


def moments(
    data: xr.DataArray,
    *,
    by: Names = "group",
    dim: Names = None,
    components: Names = None,
    across: Names = None,
    nan_policy: NanPolicy = "raise",
    progress: bool | None = None,
) -> xr.Dataset:
    """Read the curves once, and keep what `mgph` and `gph` need of them.

    Parameters
    ----------
    data : xarray.DataArray
        Curves, in memory or backed by Dask.
    by, dim, components, across, nan_policy, progress
        As in `mgph`.

    Returns
    -------
    xarray.Dataset
        Each cell's ``cell_size``, ``cell_mean`` and ``cell_variance``, and a factor of its
        covariance. It stands in for the curves in any hypothesis about these cells, also after
        selecting levels or points. On a cluster the factor stays on the workers.

    Examples
    --------
    >>> import fdaxr
    >>> summary = fdaxr.moments(fdaxr.simulate.demo())
    >>> summary.cell_size.values
    array([20, 25, 30])
    >>> fdaxr.mgph(summary, "dunnett", rng=1).reject.values
    array([False,  True])
    """
    Options(nan_policy=nan_policy)
    curves = arrange(data, Roles.of(by, dim, components, across))
    notes = inherited_notes(data)
    with Progress(progress) as bar:
        cells, factors = summarise(curves, nan_policy, bar, notes)
    layout, modes = cells.layout, np.array(factors.modes)
    names = tuple(layout.factors)
    array = stack(factors, layout.size(layout.components))
    array = array.reshape(len(array), *layout.shape(layout.points), -1)
    variables = cell_variables(cells) | {
        "cell_factor": xr.Variable(("mode", *layout.points, "whitened"), array),
        "cell_modes": xr.Variable(names, modes.reshape(layout.shape(names))),
        "cell_first_mode": xr.Variable(
            names, (modes.cumsum() - modes).reshape(layout.shape(names))
        ),
    }
    attrs = common_attrs("moments", layout, notes) | {"rounding": cells.noise}
    attrs |= {"modes": len(array), "factor_size": int(array.size)}
    return xr.Dataset(variables, layout.coords(), attrs)
