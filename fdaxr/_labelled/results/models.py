"""Models of curves as Datasets, to and from the core's arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.trials import Model
from fdaxr._errors import InputError
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.inputs.grid import conform
from fdaxr._labelled.inputs.layout import Layout, stored_layout
from fdaxr._labelled.procedures.moments import common_attrs, is_kind, stored_cells, stored_factor


def label_model(layout: Layout, model: Model, counts: Array, quantity: Any = None) -> xr.Dataset:
    """The Dataset of a model."""
    by, rest = tuple(layout.factors), layout.points + layout.components
    loading = model.loading.reshape(*layout.shape(by), -1, *layout.shape(rest))
    variables = {
        "cell_size": xr.Variable(by, counts.reshape(layout.shape(by))),
        "cell_mean": xr.Variable(by + rest, model.mean.reshape(layout.shape(by + rest)), quantity),
        "cell_loading": xr.Variable((*by, "mode", *rest), loading),
    }
    attrs = common_attrs("model", layout, []) | {"distribution": model.distribution}
    return xr.Dataset(variables, layout.coords(), attrs)


def stored_model(stored: Any) -> tuple[Layout, Model, Array]:
    """The inverse of `label_model`."""
    if not is_kind(stored, "model"):
        raise InputError(
            "This takes a model from simulate.paper_model, gaussian_model or fitted_model."
        )
    layout = stored_layout(stored)
    by, rest = tuple(layout.factors), layout.points + layout.components
    cells, shape = layout.size(by), (layout.size(layout.points), layout.size(layout.components))
    mean = layout.read(stored, "cell_mean", *by, *rest).values.reshape(cells, *shape)
    loading = layout.read(stored, "cell_loading", *by, "mode", *rest).values
    counts = layout.read(stored, "cell_size", *by).values.ravel()
    model = Model(mean, loading.reshape(cells, -1, *shape), stored.attrs["distribution"])
    return layout, model, counts


def model_of_moments(moments: xr.Dataset) -> xr.Dataset:
    """The Gaussian model with each cell's own mean and covariance."""
    cells = stored_cells(moments)
    layout, counts = cells.layout, cells.counts
    check_cell_sizes(layout.factors, counts, np.flatnonzero(counts))
    factor, first, modes = stored_factor(moments, layout)
    shape = cells.marginals.mean.shape
    ensure_fits(12.0 * np.prod(shape) * modes.max(), "The model", "Use a coarser grid.")
    factor, loading = np.asarray(factor), np.zeros((shape[0], modes.max(), *shape[1:]))
    for cell in np.flatnonzero(counts):
        own = factor[first[cell] :][: modes[cell]]
        loading[cell, : modes[cell]] = np.einsum("tcw,qtw->qtc", cells.marginals.root[cell], own)
    mean = np.where(cells.present[:, None], cells.marginals.mean, np.nan)
    return label_model(layout, Model(mean, loading, "normal"), counts, cells.quantity)


def per_cell(value: Any, what: str, layout: Layout) -> Array:
    """A number for each cell, from one number, a list in the cells' order, a dict or an array."""
    by = tuple(layout.factors)
    if isinstance(value, dict) and len(by) == 1:
        value = pd.Series(value).rename_axis(by[0])
    if not isinstance(value, xr.DataArray | pd.Series) and np.ndim(value):
        if np.size(value) != layout.size(by):
            raise InputError(f"`{what}` needs one number for each of {layout.size(by)} cells.")
        value = xr.DataArray(np.reshape(value, layout.shape(by)), dims=by)
    values = conform(value, what, layout, layout.factors).ravel()
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise InputError(f"`{what}` must hold numbers of at least 0, and not only 0.")
    return values


def cell_sizes(sizes: Any, layout: Layout) -> Array:
    """Whole numbers of curves for each cell."""
    values = per_cell(sizes, "sizes", layout)
    if (values % 1).any():
        raise InputError("`sizes` counts curves, so it takes whole numbers.")
    return values.astype(np.int64)


def covariance_root(covariance: Array) -> Array:
    """Loadings (modes, values) with ``loading.T @ loading`` the given matrix."""
    variance = np.diagonal(covariance)
    scale = np.sqrt(np.where(variance > 0, variance, 1))
    correlation = covariance / np.outer(scale, scale)
    if np.isfinite(correlation).all() and np.allclose(correlation, correlation.T, atol=1e-6):
        values, vectors = np.linalg.eigh(correlation)
        if values[0] >= -1e-6 * values[-1]:
            return np.asarray((vectors * np.sqrt(values.clip(0))).T[::-1] * scale * (variance > 0))
    raise InputError("`covariance` must be finite, symmetric and positive semidefinite.")
