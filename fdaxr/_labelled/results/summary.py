"""A result as a table."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._errors import InputError, listing
from fdaxr._labelled.results.datasets import is_kind, stored_roles
from fdaxr._labelled.results.effects import full_names

COLUMNS = ("statistic", "critical_value", "pvalue", "pvalue_unadjusted", "pvalue_error", "reject")


class ResultTable(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that prints for people: never p = 0.0, and no column cut out of the middle."""

    _metadata = ["names"]  # noqa: RUF012  pandas hands these on to selections.
    names: Mapping[str, str] = MappingProxyType({})  # of hypotheses, with their factors spelled out

    @property
    def _constructor(self) -> type["ResultTable"]:
        return ResultTable

    def _for_people(self) -> pd.DataFrame:
        shown = pd.DataFrame(self).rename(index=dict(self.names))
        if not shown.columns.is_unique:
            return shown
        if {"pvalue", "pvalue_text"} <= set(shown):
            shown = shown.assign(pvalue=shown["pvalue_text"]).drop(columns="pvalue_text")
        for name in {"pvalue", "pvalue_unadjusted"}.intersection(shown.select_dtypes(float)):
            shown[name] = [f"{p:.4g}" if p else "none reached" for p in shown[name]]
        if {"hypothesis", "contrast"} <= set(shown) and shown["contrast"].equals(
            shown["hypothesis"]
        ):
            shown = shown.drop(columns="contrast")
        return shown.replace({"hypothesis": dict(self.names)}) if self.names else shown

    def __repr__(self) -> str:
        rows = pd.get_option("display.max_rows")
        return str(
            self._for_people().to_string(line_width=80, max_rows=rows, float_format="{:.6g}".format)
        )

    def _repr_html_(self) -> str | None:
        return cast(str | None, self._for_people()._repr_html_())


def with_hypotheses(result: object) -> xr.Dataset:
    """A test's result with a dimension for each role, also from `gph` or after a selection."""
    if not is_kind(result, "result"):
        raise InputError("This takes the result of fdaxr.mgph, fdaxr.gph or fdaxr.fanova.")
    if "hypothesis" not in result.coords:
        result = result.assign_coords(hypothesis=str(result["block"].values.flat[0]))
    roles = stored_roles(result)
    if extra := set(result["pvalue"].dims) - {"hypothesis", *roles.across}:
        raise InputError(f"These are several results, joined along {listing(extra)}. Select one.")
    pointwise = (
        "pointwise",
        "pointwise_pvalue",
        "null_distribution",
        "region_critical_value",
        "cluster",
        "cluster_pvalue",
        "pointwise_score",
    )
    rowwise = ("estimate", "standard_error", "effect_size", "lower", "upper", "null_value")
    cellwise = (
        "weights",
        "cell_mean",
        "cell_variance",
        "cell_root",
        "cell_slope",
        "model_root",
        "pointwise_size",
    )
    members = {
        "hypothesis": (*COLUMNS, *pointwise, "threshold"),
        "contrast": (*rowwise, "coefficients"),
    }
    members |= dict.fromkeys(roles.across, COLUMNS + pointwise + rowwise + cellwise)
    for dim, names in members.items():
        if dim not in result.dims:
            grown = {
                name: result[name].expand_dims(dim) for name in names if name in result.data_vars
            }
            result = result.drop_vars([dim, *grown]).assign(grown)
    if not result["block"].ndim:
        result = result.assign_coords(block=result["block"].variable.set_dims("contrast"))
    kept = np.isin(result["block"].values, result["hypothesis"].values)
    return result if kept.all() else result.isel(contrast=kept)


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


def with_pvalue_text(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """A table with p-values to report, which it shows when it is printed."""
    texts = pd.Series([pvalue_text(p, result) for p in table["pvalue"]], table.index, object)
    shown = ResultTable(table.assign(pvalue_text=texts.astype(str)))
    shown.names = full_names(result) if "coefficients" in result else {}
    return shown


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
        return with_pvalue_text(
            result[[name for name in COLUMNS if name in result]].to_dataframe(), result
        )
    result = with_hypotheses(result)
    dims = ["hypothesis", *stored_roles(result).across]
    return with_pvalue_text(
        result[list(COLUMNS)].reset_coords(drop=True).compute().to_dataframe(dims), result
    )
