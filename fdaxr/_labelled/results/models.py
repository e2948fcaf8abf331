"""Models of curves as Datasets, to and from the core's arrays."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.population import Population
from fdaxr._errors import InputError
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits
from fdaxr._graph.tasks import computed
from fdaxr._graph.tiles import unstack
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.inputs.layout import Layout
from fdaxr._labelled.inputs.matching import Values, per_cell
from fdaxr._labelled.results.datasets import (
    common_attrs,
    is_kind,
    stored_cells,
    stored_factor,
    stored_layout,
)

Sizes = Values | Mapping[Hashable, float]


def label_model(
    layout: Layout, model: Population, counts: Array, quantity: dict[str, str] | None = None
) -> xr.Dataset:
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


def stored_model(stored: object) -> tuple[Layout, Population, Array]:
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
    model = Population(mean, loading.reshape(cells, -1, *shape), stored.attrs["distribution"])
    lacking = ~np.isfinite(model.loading).all(1) & np.isfinite(mean)
    if lacking[counts > 0].any():
        raise InputError("The model has means without loadings. Give both at every point.")
    return layout, model, counts


def model_of_moments(moments: xr.Dataset) -> xr.Dataset:
    """The Gaussian model with each cell's own mean and covariance."""
    cells = stored_cells(moments)
    layout, counts = cells.layout, cells.counts
    check_cell_sizes(layout.factors, counts, np.flatnonzero(counts))
    stored = stored_factor(moments, layout)
    modes = stored.modes
    shape = cells.marginals.mean.shape
    ensure_fits(12.0 * np.prod(shape) * modes.max(), "The model", "Use a coarser grid.")
    varies, loading = cells.marginals.varies, np.zeros((shape[0], modes.max(), *shape[1:]))
    stored = stored._replace(array=computed(stored.array))
    (factors,) = unstack(stored, varies, shape[1], Progress(False)).parts
    for cell in np.flatnonzero(counts):
        factor = factors[cell].reshape(-1, *shape[1:])
        loading[cell, : modes[cell]] = np.einsum("tcw,qtw->qtc", cells.marginals.root[cell], factor)
    mean = np.where(cells.present[:, None], cells.marginals.mean, np.nan)
    return label_model(layout, Population(mean, loading, "normal"), counts, cells.quantity)


def cell_sizes(sizes: Sizes, layout: Layout) -> Array:
    """Whole numbers of curves for each cell."""
    values = per_cell(sizes, "sizes", layout)
    if (values % 1).any():
        raise InputError("`sizes` counts curves, so it takes whole numbers.")
    return values.astype(np.int64)


def loadings_of(covariance: Array) -> Array:
    """Loadings (modes, values) with ``loading.T @ loading`` the given matrix."""
    variance = np.diagonal(covariance)
    scale = np.sqrt(np.where(variance > 0, variance, 1))
    correlation = covariance / np.outer(scale, scale)
    if np.isfinite(correlation).all() and np.allclose(correlation, correlation.T, atol=1e-6):
        values, vectors = np.linalg.eigh(correlation)
        if values[0] >= -1e-6 * values[-1]:
            return np.asarray((vectors * np.sqrt(values.clip(0))).T[::-1] * scale * (variance > 0))
    raise InputError("`covariance` must be finite, symmetric and positive semidefinite.")
