"""Whether differences are small enough not to matter."""

from typing import cast

import numpy as np
import xarray as xr

from fdaxr._errors import InputError, warn
from fdaxr._labelled.inputs.layout import Roles, lay_out
from fdaxr._labelled.inputs.matching import Values, conform
from fdaxr._labelled.results.datasets import sort_points, stored_roles
from fdaxr._labelled.results.effects import block_rows, is_mirrored
from fdaxr._labelled.results.stretches import require_bands
from fdaxr._labelled.results.summary import with_hypotheses


def equivalence(result: xr.Dataset, margin: Values) -> xr.Dataset:
    """Ask whether, and where, each contrast lies within a margin of its null value.

    It does where its simultaneous band lies within the margin. The chance of any false claim is at
    most the test's alpha, so far as the bands hold; the procedure is cautious.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph` or `gph` with ``statistic="supremum"``.
    margin : float or xarray.DataArray
        The largest difference that does not matter, on either side, in the units of the estimate.
        It may vary over ``contrast``, the domain and the components.

    Returns
    -------
    xarray.Dataset
        For each contrast: ``within``, at each point; ``equivalent``, if it is within at every point
        that the test counted; and ``smallest_margin``, the least constant margin for which it
        would be. That is infinite if the band is undefined at such a point.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), statistic="supremum", rng=1)
    >>> fdaxr.equivalence(result, 8).equivalent.values
    array([ True, False, False])
    """
    full = with_hypotheses(result)
    require_bands(full)
    if any(map(is_mirrored, block_rows(full).values())):
        warn(
            "Each row of these effects is a level minus the mean of both levels, so the margin "
            "applies to half their difference, or less for an interaction. To judge whole "
            "differences, test contrasts.factorial(..., differences=True)."
        )
    domain = tuple(dim for dim in stored_roles(full).dim if dim in full.dims)
    dims = [str(dim) for dim in full["estimate"].dims]
    roles = Roles((), domain, tuple(dim for dim in dims if dim not in domain))
    layout, ordered = lay_out(full, roles, {}), sort_points(full)
    if isinstance(margin, xr.DataArray) and "contrast" in margin.indexes:
        others = set(result["contrast"].values.flat) - set(full["contrast"].values)
        margin = margin.drop_sel(contrast=list(others), errors="ignore")
    limit = conform(margin, "margin", layout, {dim: layout.labels(dim) for dim in dims})
    bands = ordered[["lower", "upper", "null_value", "weights"]].compute()
    reach = np.maximum(bands["upper"] - bands["null_value"], bands["null_value"] - bands["lower"])
    reach = cast(xr.DataArray, reach).transpose(*dims).fillna(np.inf)
    counted = (bands["weights"] > 0).broadcast_like(reach).transpose(*dims)
    if not (limit[counted.values] > 0).all():
        raise InputError("`margin` must be positive at every point. It applies on both sides.")
    within = (reach <= limit) & np.isfinite(reach) & counted
    variables = {
        "equivalent": (within | ~counted).all(domain) & counted.any(domain),
        "smallest_margin": reach.where(counted, 0).max(domain).assign_attrs(full["estimate"].attrs),
        "within": within,
        "margin": reach.copy(data=np.array(limit)),
    }
    kept = {key: full.attrs[key] for key in ("version", "alpha", "dim")}
    return xr.Dataset(variables, attrs={"kind": "equivalence", **kept})
