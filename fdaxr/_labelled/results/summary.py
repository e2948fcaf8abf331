"""Read a result: its table, the stretches that differ, and its confidence regions."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy.ndimage
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.quadratic import globalise
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.layout import sort_points, stored_roles
from fdaxr._labelled.procedures.moments import is_kind, stored_cells
from fdaxr._labelled.questions.family import checked_null_values, make_family, null_values
from fdaxr._labelled.stages.fit import observe_family, warn_of_constants
from fdaxr._labelled.stages.label import Problem

COLUMNS = ("statistic", "critical_value", "pvalue", "pvalue_unadjusted", "pvalue_error", "reject")


def with_hypotheses(result: Any) -> xr.Dataset:
    """A test's result with a dimension for each role, also from `gph` or after a selection."""
    if not is_kind(result, "result"):
        raise InputError("This takes the result of fdaxr.mgph, fdaxr.gph or fdaxr.fanova.")
    if "hypothesis" not in result.coords:
        result = result.assign_coords(hypothesis=str(result["block"].values.flat[0]))
    roles = stored_roles(result)
    pointwise = ("pointwise", "pointwise_pvalue", "null_distribution", "region_critical_value")
    rowwise = ("estimate", "standard_error", "effect_size", "lower", "upper", "null_value")
    cellwise = ("weights", "cell_mean", "cell_variance", "cell_root")
    members = {"hypothesis": COLUMNS + pointwise, "contrast": (*rowwise, "coefficients")}
    members |= dict.fromkeys(roles.across, COLUMNS + pointwise + rowwise + cellwise)
    for dim, names in members.items():
        if dim not in result.dims:
            grown = {name: result[name].expand_dims(dim) for name in names if name in result}
            result = result.drop_vars([dim, *grown]).assign(grown)
    if not result["block"].ndim:
        result = result.assign_coords(block=result["block"].variable.set_dims("contrast"))
    own = np.isin(result["block"].values, result["hypothesis"].values)
    return result if own.all() else result.isel(contrast=own)  # type: ignore[no-any-return]


def pvalue_text(pvalue: float, result: xr.Dataset) -> str:
    """A p-value for people. It is never 0, and never rounded across alpha."""
    replicates, alpha = result.attrs["n_resamples"], result.attrs["alpha"]
    if pvalue == 0 and replicates:
        bound = min(result.attrs["family_size"] / replicates, 1)
        digits = 1 - math.floor(math.log10(bound))
        rounded_up = math.ceil(bound * 10**digits - 1e-9) / 10**digits
        return "< " + f"{rounded_up:.{digits}f}".rstrip("0").rstrip(".")
    if pvalue < min(1e-4, alpha):
        return "< 0.0001" if alpha >= 1e-4 else f"{max(pvalue, 1e-300):.1e}"
    texts = (f"{pvalue:.{digits}f}" for digits in range(4, 18))
    return next((t for t in texts if (float(t) <= alpha) == (pvalue <= alpha)), str(pvalue))


def _with_text(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    return table.assign(pvalue_text=[pvalue_text(p, result) for p in table["pvalue"]])


def summary(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate a result.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph`, `gph`, `fanova`, `equal_covariance` or `power`. A lazy result is computed.

    Returns
    -------
    pandas.DataFrame
        One row for each hypothesis and label of `across`, under the result's variable names.
        ``pvalue_text`` is the p-value to report: where no replicate reached the statistic, a
        bound in place of 0.

    Examples
    --------
    >>> import fdaxr
    >>> table = fdaxr.summary(fdaxr.mgph(fdaxr.simulate.demo(), rng=1))
    >>> table.index[table.reject].tolist()
    ['C - A', 'C - B']
    """
    if is_kind(result, "power"):
        rates = result[[name for name in result if str(name).startswith("power")]]
        return rates.to_dataframe(result["power"].dims)
    if is_kind(result, "covariance"):
        return _with_text(
            result[[name for name in COLUMNS if name in result]].to_dataframe(), result
        )
    result = with_hypotheses(result)
    dims = ["hypothesis", *stored_roles(result).across]
    return _with_text(
        result[list(COLUMNS)].reset_coords(drop=True).compute().to_dataframe(dims), result
    )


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
    return _with_text(pd.DataFrame(records, columns=columns), result)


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


def in_confidence_region(result: xr.Dataset, candidate: Any) -> xr.DataArray:
    """Ask whether values of the contrasts lie in their simultaneous confidence regions.

    A region holds every `null_value` that the test would not reject. After step-down, which has
    no regions of its own, the single-step regions are used.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph` or `gph`.
    candidate : float or xarray.DataArray
        As `null_value` in `mgph`.

    Returns
    -------
    xarray.DataArray
        True or False for each hypothesis.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), rng=1)
    >>> fdaxr.in_confidence_region(result, 0).values
    array([ True, False, False])
    """
    full = with_hypotheses(result)
    if full.attrs["method"] not in ("gph", "mgph"):
        raise InputError("Confidence regions come from fdaxr.mgph and fdaxr.gph. Run one of them.")
    cells = stored_cells(full)
    layout = cells.layout
    family = make_family(full["coefficients"], (), layout, cells.counts)
    weights = layout.read(full, "weights", *layout.points).values
    weights = weights.reshape(layout.size(layout.across), -1)
    critical = full["region_critical_value"].transpose("hypothesis", *layout.across)
    order = pd.Index(family.names).get_indexer(full["hypothesis"].values)

    def statistic(null_value: Any, *, warns: bool = True) -> Array:
        values = null_values(null_value, "candidate", family, layout)
        values = checked_null_values(values, "candidate", family, weights)
        problem = Problem(cells, family, values, weights)
        observed, pointwise = observe_family(problem)
        if warns:
            warn_of_constants(problem, observed, [])
        found: Array = globalise(pointwise, weights, full.attrs["statistic"])[order]
        return found.reshape(critical.shape)

    tested = full["statistic"].transpose(*critical.dims)
    if (order < 0).any() or not np.allclose(statistic(full["null_value"], warns=False), tested):
        raise InputError(
            "A region is about whole curves and hypotheses. Use the result with all its points, "
            "levels and contrasts."
        )
    if isinstance(candidate, xr.DataArray) and "contrast" in candidate.indexes:
        others = set(result["contrast"].values.flat) - set(family.rows.names)
        candidate = candidate.drop_sel(contrast=list(others), errors="ignore")
    inside = critical >= statistic(candidate)
    gone = [dim for dim in inside.dims if dim not in result.dims]
    return inside.squeeze(gone, drop=True).rename("in_confidence_region")
