"""Simulated curves: the paper's model, stated Gaussian models, and curves like your own.

A model is a Dataset of each cell's size, mean and loadings. `draw` makes curves from it, and
`fdaxr.power` tries tests on it.
"""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdaxr._core.population import SCORES, Population
from fdaxr._errors import InputError, listing
from fdaxr._graph.resources import ensure_fits
from fdaxr._graph.scan import BLOCK_VALUES
from fdaxr._graph.studies import draw_curves, labels_of_rows, lazy_curves
from fdaxr._graph.tasks import BigArray
from fdaxr._labelled.inputs.arranging import check_curves, quantity_of
from fdaxr._labelled.inputs.factors import Names, plain_labels
from fdaxr._labelled.inputs.layout import Layout, Roles, axis, lay_out
from fdaxr._labelled.inputs.matching import Values, unmasked
from fdaxr._labelled.procedures.moments import moments
from fdaxr._labelled.questions.options import NanPolicy, Rng, check_choice, check_count, make_seed
from fdaxr._labelled.results.datasets import is_kind
from fdaxr._labelled.results.models import (
    Sizes,
    cell_sizes,
    label_model,
    loadings_of,
    model_of_moments,
    stored_model,
)

__all__ = ["demo", "draw", "fitted_model", "gaussian_model", "like", "paper", "paper_model"]

_PAIRINGS = {
    "equal": (1, 1, 1, 1),
    "positive": (1, 1.25, 1.5, 1.75),
    "negative": (1.75, 1.5, 1.25, 1),
}
# Each group's multiple of a shape.
_ALTERNATIVES = {
    "null": ((0, 0, 0, 0), "flat"),
    "A1": ((0, 0, 0, 2), "rising"),
    "A2": ((0, 0, 0, 1.5), "flat"),
    "A3": ((0, 0.75, 1.5, 2.25), "flat"),
    "A4": ((0, 1, 2, 3), "rising"),
    "A5": ((0, 0, 0, 2), "falling"),
    "A6": ((0, 1, 2, 3), "falling"),
}


def paper_model(
    alternative: str = "null",
    *,
    distribution: Literal["normal", "t5", "chi2"] = "normal",
    pairing: Literal["equal", "positive", "negative"] = "equal",
    scaled: bool = False,
    sizes: Sequence[int] = (15, 20, 25, 30),
    grid: ArrayLike = 50,
) -> xr.Dataset:
    """The four-group model of Munko et al. (2023), as their tables were made.

    The noise is ``lambda_i * sum(sqrt(2/q) sin(pi q t) Y_q + sqrt(1/q) cos(2 pi q t) Z_q)`` over
    q = 1, ..., 10.

    Parameters
    ----------
    alternative : {"null", "A1", "A2", "A3", "A4", "A5", "A6"}
        The mean curves.
    distribution : {"normal", "t5", "chi2"}
        That of Y and Z. The chi-square is standardised, and the t is not.
    pairing : {"equal", "positive", "negative"}
        Whether lambda is constant, or rises or falls from group to group.
    scaled : bool
        Multiply means and noise by ``1 / (t + 1 / points)``.
    sizes : sequence of 4 int
        Curves in each group.
    grid : int or array_like
        A number of even points, or increasing points, in [0, 1].

    Returns
    -------
    xarray.Dataset
        A model for `draw` and `fdaxr.power`.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.simulate.paper_model("A2").cell_mean.sel(time=0).values
    array([0. , 0. , 0. , 1.5])
    """
    check_choice("alternative", alternative, _ALTERNATIVES)
    check_choice("distribution", distribution, SCORES)
    check_choice("pairing", pairing, _PAIRINGS)
    t = (
        np.asarray(grid, float)
        if np.ndim(grid)
        else np.linspace(0, 1, check_count("grid", grid, 2))
    )
    if t.ndim != 1 or len(t) < 2 or not ((np.diff(t) > 0).all() and t[0] >= 0 and t[-1] <= 1):
        raise InputError("`grid` is a number of points, or at least 2 increasing points in [0, 1].")
    points, index, q = len(t), np.arange(1, len(t) + 1), np.arange(1, 11)[:, None]
    shapes = {
        "flat": 1 + 0 * t,
        "rising": (index - 1) / (points - 1),
        "falling": 1 - index / points,
    }
    multiples, shape = _ALTERNATIVES[alternative]
    h = 1 / (t + 1 / points) if scaled else 1
    basis = np.vstack([np.sqrt(2 / q) * np.sin(np.pi * q * t), np.cos(2 * np.pi * q * t) / q**0.5])
    mean = np.multiply.outer(multiples, shapes[shape] * h)
    loading = np.multiply.outer(_PAIRINGS[pairing], basis * h)
    axes = {"time": axis("time", pd.Index(t))}
    layout = Layout({"group": pd.Index([1, 2, 3, 4])}, ("time",), (), (), axes, {})
    return label_model(layout, Population(mean, loading, distribution), cell_sizes(sizes, layout))


def gaussian_model(
    mean: Values,
    covariance: ArrayLike,
    sizes: Sizes = 20,
    *,
    dim: str = "time",
    components: str | None = None,
) -> xr.Dataset:
    """A Gaussian model with stated means and covariances.

    Parameters
    ----------
    mean : xarray.DataArray or array_like
        Each cell's mean curve. All its dimensions but `dim` and `components` are factors. A plain
        array is (groups, points), and its groups are numbered from 1.
    covariance : array_like
        One matrix for all cells, or one for each: shape ``(*factors, values, values)`` in the
        order that `mean` has. Values run over the points, and within a point over the components.
    sizes : int, sequence, dict or xarray.DataArray
        Curves in each cell.
    dim, components : str
        The domain, and the dimension of components if there is one.

    Returns
    -------
    xarray.Dataset
        A model for `draw` and `fdaxr.power`.

    Examples
    --------
    >>> import fdaxr, numpy as np
    >>> t = np.linspace(0, 1, 30)
    >>> model = fdaxr.simulate.gaussian_model([0 * t, t], np.exp(-abs(t - t[:, None])), sizes=12)
    >>> dict(fdaxr.simulate.draw(model, rng=1).sizes)
    {'curve': 24, 'time': 30}
    """
    if not isinstance(mean, xr.DataArray):
        if (mean := unmasked(mean)).ndim != 2:
            raise InputError("`mean` is (groups, points), or a DataArray with named dimensions.")
        mean = xr.DataArray(mean, {"group": np.arange(len(mean)) + 1}, ("group", dim))
    rest = (dim, components) if components else (dim,)
    if not set(rest) <= set(mean.dims) or not np.isfinite(check_curves(mean)).all():
        raise InputError(f"`mean` must be finite, and have the dimensions {listing(rest)}.")
    by = tuple(str(name) for name in mean.dims if name not in rest)
    factors = {name: plain_labels(mean.get_index(name)) for name in by}
    layout = lay_out(mean, Roles(by, (dim,), rest[1:]), factors)
    if layout.order:
        raise InputError(f"Sort `mean` and `covariance` along {dim!r} first.")
    cells, values = layout.size(by), layout.size(rest)
    matrices = np.asarray(unmasked(covariance), float)
    if matrices.shape not in ((values, values), (*layout.shape(by), values, values)):
        raise InputError(
            f"`covariance` has shape {matrices.shape}. It needs {(values, values)}, or "
            f"{(*layout.shape(by), values, values)} for one matrix in each cell."
        )
    roots = np.stack([loadings_of(matrix) for matrix in matrices.reshape(-1, values, values)])
    loading = np.broadcast_to(roots, (cells, values, values))
    model = Population(mean.transpose(*by, *rest).values.astype(float), loading, "normal")
    return label_model(layout, model, cell_sizes(sizes, layout), quantity_of(mean, mean.name))


def fitted_model(
    data: xr.DataArray | xr.Dataset,
    *,
    by: Names = "group",
    dim: Names = None,
    components: Names = None,
    across: Names = None,
    nan_policy: NanPolicy = "raise",
) -> xr.Dataset:
    """The Gaussian model with the size, mean and covariance of each cell of some data.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves, or their moments.
    by, dim, components, across, nan_policy
        As in `fdaxr.mgph`.

    Returns
    -------
    xarray.Dataset
        A model for `draw` and `fdaxr.power`. Assign to its ``cell_mean`` to try other effects.

    Examples
    --------
    >>> import fdaxr
    >>> model = fdaxr.simulate.fitted_model(fdaxr.simulate.demo())
    >>> no_effect = model.assign(cell_mean=0 * model.cell_mean)
    >>> no_effect.cell_size.values
    array([20, 25, 30])
    """
    if not is_kind(data, "moments"):
        roles: dict[str, Any] = {"by": by, "dim": dim, "components": components, "across": across}
        data = moments(check_curves(data), **roles, nan_policy=nan_policy)
    return model_of_moments(data)


def draw(
    model: xr.Dataset,
    sizes: Sizes | None = None,
    *,
    rng: Rng = None,
    chunks: int | Literal["auto"] | None = None,
) -> xr.DataArray:
    """Draw curves from a model.

    Parameters
    ----------
    model : xarray.Dataset
        From `paper_model`, `gaussian_model` or `fitted_model`.
    sizes : int, sequence, dict or xarray.DataArray, optional
        Curves in each cell. The default is the model's. The axes of a bare array follow the `by`
        that the model was made with.
    rng : int or numpy.random.Generator, optional
        The seed, which is kept in ``attrs["seed"]``.
    chunks : int or "auto", optional
        Make a lazy Dask array with this many curves in a chunk. The values do not depend on it.

    Returns
    -------
    xarray.DataArray
        Labelled curves.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.simulate.draw(fdaxr.simulate.paper_model(), 10**8, rng=1, chunks="auto")
    >>> x.nbytes // 10**9
    160
    """
    layout, arrays, counts = stored_model(model)
    if sizes is not None:
        counts = cell_sizes(sizes, layout) * (counts > 0)
    seed, by, rest = make_seed(rng), tuple(layout.factors), layout.points + layout.components
    index = np.unravel_index(np.arange(len(counts)), layout.shape(by) or (1,))
    labels = [np.asarray(layout.factors[name])[at] for name, at in zip(by, index, strict=False)]
    total, size = int(counts.sum()), arrays.mean[0].size
    values: BigArray
    factors: Sequence[BigArray]
    if chunks is None:
        ensure_fits(24.0 * total * size, f"{total:,} curves", "Pass chunks='auto' to be lazy.")
        values = draw_curves(arrays, counts, seed, slice(0, total))
        factors = [labels_of_rows(of_cells, counts, slice(0, total)) for of_cells in labels]
    else:
        rows = BLOCK_VALUES // size if chunks == "auto" else check_count("chunks", chunks)
        values, factors = lazy_curves(arrays, counts, seed, labels, rows)
    coords = layout.axes | {
        name: xr.Variable("curve", column) for name, column in zip(by, factors, strict=True)
    }
    attrs = {**model["cell_mean"].attrs, "source": "simulated", "seed": str(seed)}
    values = values.reshape(total, *layout.shape(rest))
    return xr.DataArray(xr.Variable(("curve", *rest), values), coords, attrs=attrs).rename(None)


def paper(
    alternative: str = "null",
    *,
    rng: Rng = None,
    chunks: int | Literal["auto"] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Draw curves from the paper's model.

    Parameters
    ----------
    alternative, **options
        As in `paper_model`.
    rng, chunks
        As in `draw`.

    Returns
    -------
    xarray.DataArray
        Curves of the groups 1 to 4.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.simulate.paper("A1", pairing="negative", rng=1).shape
    (90, 50)
    """
    return draw(paper_model(alternative, **options), rng=rng, chunks=chunks)


def like(
    data: xr.DataArray | xr.Dataset,
    sizes: Sizes | None = None,
    *,
    rng: Rng = None,
    chunks: int | Literal["auto"] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Draw Gaussian curves with the mean and covariance of each cell of some data.

    Parameters
    ----------
    data, **options
        As in `fitted_model`.
    sizes, rng, chunks
        As in `draw`.

    Returns
    -------
    xarray.DataArray
        Curves with the factors and the grid of `data`.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.simulate.like(fdaxr.simulate.demo(), 100, rng=1).shape
    (300, 101)
    """
    return draw(fitted_model(data, **options), sizes, rng=rng, chunks=chunks)


def demo(*, rng: Rng = 0) -> xr.DataArray:
    """Simulated knee angles over the gait cycle, for trying things out.

    Groups A and B share their mean. Group C bends further in the swing phase, and varies more.

    Parameters
    ----------
    rng : int or numpy.random.Generator
        The seed. The default always gives the same curves.

    Returns
    -------
    xarray.DataArray
        75 curves at 101 points.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.simulate.demo().attrs["source"]
    'simulated'
    """
    t = np.arange(101.0)
    stance, swing = np.exp(-(((t - 15) / 10) ** 2)), np.exp(-(((t - 72) / 14) ** 2))
    mean = 5 + 14 * stance + np.multiply.outer([55, 55, 64], swing)
    waves = np.arange(8)[:, None]
    loading = np.multiply.outer([2.4, 2.8, 3.6], np.cos(np.pi * waves * t / 100) / (1 + waves / 2))
    axes = {"time": axis("time", pd.Index(t), {"long_name": "gait cycle", "units": "%"})}
    layout = Layout({"group": plain_labels("ABC")}, ("time",), (), (), axes, {})
    quantity = {"long_name": "simulated knee angle", "units": "degrees"}
    model = label_model(
        layout, Population(mean, loading, "normal"), np.array([20, 25, 30]), quantity
    )
    return draw(model, rng=rng)
