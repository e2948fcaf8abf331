"""Where curves differ: intervals and clusters."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy.ndimage
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError
from fdaxr._labelled.results.datasets import sort_points, stored_roles
from fdaxr._labelled.results.summary import with_hypotheses, with_pvalue_text


def require_bands(result: xr.Dataset) -> None:
    """Explain why a result cannot say where the curves differ."""
    if "lower" not in result:
        raise InputError(
            "This result has no bands or intervals. Its statistic judges each curve as a whole, "
            "so it cannot say where a difference lies. Run fdaxr.mgph or fdaxr.gph with "
            "statistic='supremum' (--statistic supremum), which controls the error over all points."
        )


def intervals(result: xr.Dataset) -> pd.DataFrame:
    """List the stretches where curves differ.

    A stretch is a run of neighbouring grid points whose ``pointwise_pvalue`` is at most alpha.
    For a hypothesis of one row it also ends where the difference changes sign.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph` or `gph` with ``statistic="supremum"``.

    Returns
    -------
    pandas.DataFrame
        For each stretch its ``hypothesis``; its ``start``, ``end`` and ``peak`` in the units of
        the domain; the number of ``points``; and at the peak the ``direction`` ("positive" or
        "negative"), ``estimate``, ``effect_size``, ``pvalue`` and ``pvalue_text``. For several rows
        or components they describe the ``contrast`` that is most standard errors from its null.
        On a surface a stretch is a connected region, with ``lat_start`` and so on.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), statistic="supremum", rng=1)
    >>> fdaxr.intervals(result)[["hypothesis", "direction"]].values.tolist()
    [['C - A', 'positive'], ['C - B', 'positive']]
    """
    result = with_hypotheses(result)
    require_bands(result)
    roles = stored_roles(result)
    components = math.prod(result.sizes.get(dim, 1) for dim in roles.components)
    lost = set(result["hypothesis"].values) - set(result["block"].values)
    if lost or components != result.sizes.get("whitened", components):
        raise InputError(
            "Intervals belong to whole hypotheses. Keep their contrasts and all components, and "
            "select along 'hypothesis'."
        )
    free = [dim for dim in roles.components if dim in result["estimate"].dims]
    names = ["pointwise", "pointwise_pvalue", "estimate", "standard_error", "effect_size"]
    data = sort_points(result[[*names, "null_value"]].compute())
    data = data.transpose("hypothesis", *roles.across, "contrast", *free, *roles.dim)
    prefixes = [""] if len(roles.dim) == 1 else [f"{dim}_" for dim in roles.dim]
    columns = ["hypothesis", *roles.across]
    columns += [prefix + edge for prefix in prefixes for edge in ("start", "end", "peak")]
    columns += ["points", "contrast", *free, "direction", "estimate", "effect_size", "pvalue"]

    records = []
    significant = (data["pointwise_pvalue"] <= result.attrs["alpha"]).any(roles.dim)
    for index in np.argwhere(significant.values):
        own = data.isel(dict(zip(significant.dims, index, strict=True)))
        own = own.isel(contrast=own["block"].values == own["hypothesis"].item())
        where = [data.indexes[dim][i] for dim, i in zip(significant.dims, index, strict=True)]
        for found in _stretches(own, roles.dim, free, result.attrs["alpha"]):
            records.append(where + found)
    return with_pvalue_text(pd.DataFrame(records, columns=columns), result)


def _stretches(own: xr.Dataset, domain: tuple[str, ...], free: list[str], alpha: float) -> Any:
    pvalue, pointwise = own["pointwise_pvalue"].values, own["pointwise"].values
    with np.errstate(invalid="ignore", divide="ignore"):
        score = ((own["estimate"] - own["null_value"]) / own["standard_error"]).values
    score = np.nan_to_num(score, posinf=0, neginf=0).reshape(-1, *pvalue.shape)
    unit = score.reshape(len(score), -1)
    one_way = len(score) == 1 or np.allclose(np.abs(unit), np.abs(unit[0]))
    sides: list[Array] = [score[0] > 0, score[0] < 0] if one_way else [np.ones(pvalue.shape, bool)]
    found = []
    for side in sides:
        regions, _ = scipy.ndimage.label((pvalue <= alpha) & side)
        for number, box in enumerate(scipy.ndimage.find_objects(regions), start=1):
            inside = regions[box] == number
            top = np.unravel_index(np.where(inside, pointwise[box], -1).argmax(), inside.shape)
            peak = tuple(int(at.start + i) for at, i in zip(box, top, strict=True))
            size = np.abs(score[:, *peak])
            row = int((size >= size.max() * (1 - 1e-9)).argmax())
            at = np.unravel_index(row, own["estimate"].shape[: 1 + len(free)])
            record = [
                own.indexes[dim][i]
                for dim, span, top_index in zip(domain, box, peak, strict=True)
                for i in (span.start, span.stop - 1, top_index)
            ]
            record.append(int(inside.sum()))
            record += [own.indexes[dim][i] for dim, i in zip(["contrast", *free], at, strict=True)]
            record.append("positive" if score[row, *peak] > 0 else "negative")
            record += [own[name].values[*at, *peak] for name in ("estimate", "effect_size")]
            found.append(([span.start for span in box], [*record, pvalue[peak]]))
    return [record for _, record in sorted(found, key=lambda item: item[0])]
