"""The moments of each cell: all that the paper's bootstrap needs of the curves."""

from typing import cast

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._graph.progress import Progress
from fdaxr._graph.tiles import stack
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.questions.options import NanPolicy, Options
from fdaxr._labelled.results.datasets import cell_variables, common_attrs, preparation_of
from fdaxr._labelled.stages.ask import take_curves
from fdaxr._labelled.stages.cell_means import fit_cell_means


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
        selecting levels or points. On a cluster a factor of over 512 MiB stays on the workers;
        save the moments before the cluster closes.

    Examples
    --------
    >>> import fdaxr
    >>> summary = fdaxr.moments(fdaxr.simulate.demo())
    >>> summary.cell_size.values
    array([20, 25, 30])
    >>> fdaxr.mgph(summary, "dunnett", rng=1).reject.values
    array([False,  True])
    """
    Options(method="moments", nan_policy=nan_policy)
    curves, notes = take_curves(data, Roles.of(by, dim, components, across))
    with Progress(progress) as bar:
        summary = fit_cell_means(curves, nan_policy, bar, notes)
    cells, layout = summary.cells, curves.layout
    factor = stack(summary.factors, summary.modes, layout.size(layout.components))
    array = factor.array.reshape(len(factor.array), *layout.shape(layout.points), -1)
    names = tuple(layout.factors)
    variables = cell_variables(cells)
    third = np.reshape(cast(Array, cells.marginals.coskewness), variables["cell_root"].shape)
    variables |= {
        "cell_coskewness": xr.Variable(variables["cell_root"].dims, third),
        "cell_factor": xr.Variable(("mode", *layout.points, "whitened"), array),
        "cell_modes": xr.Variable(names, factor.modes.reshape(layout.shape(names))),
        "cell_first_mode": xr.Variable(names, factor.first_mode.reshape(layout.shape(names))),
    }
    attrs = (
        common_attrs("moments", layout, notes) | preparation_of(data) | {"rounding": cells.noise}
    )
    attrs |= {"modes": len(array), "factor_size": int(array.size)}
    return xr.Dataset(variables, layout.coords(), attrs)
