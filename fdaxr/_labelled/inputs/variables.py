"""Covariates, slopes and subjects: from coordinates to the terms of the linear model."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, norm
from fdaxr._core.fit.terms import Terms
from fdaxr._core.samplers.resampling import scramble
from fdaxr._errors import InputError, Notes, listing, plural, unknown, warn
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import curve_names, label_values, level_codes
from fdaxr._labelled.inputs.grid import label_text
from fdaxr._labelled.inputs.layout import Layout, factor_names
from fdaxr._labelled.inputs.subjects import check_ids, varies_within


class Variable(NamedTuple):
    """A coordinate along the curves."""

    name: str
    values: Array  # numbers; or for categories, positions among the levels. NaN where missing.
    levels: pd.Index | None = None
    units: str = ""

    def take(self, curves: Array) -> "Variable":
        """For some of the curves."""
        return self._replace(values=self.values[curves])


@dataclass(frozen=True)
class Variables:
    """What the model takes into account beside the cells."""

    covariates: list[Variable] = field(default_factory=list)
    slope: Variable | None = None
    subject: Variable | None = None

    @property
    def regressors(self) -> list[Variable]:
        """The covariates and the slope."""
        return [*self.covariates, *([self.slope] if self.slope else [])]

    def take(self, curves: Array) -> "Variables":
        """For some of the curves."""
        slope, subject = (v and v.take(curves) for v in (self.slope, self.subject))
        return Variables([variable.take(curves) for variable in self.covariates], slope, subject)


class Column(NamedTuple):
    """A regressor, as (value - centre) / scale."""

    name: str
    centre: float
    scale: float


@dataclass(frozen=True)
class ModelTerms:
    """`Terms`, with what it takes to speak of them."""

    terms: Terms
    columns: list[Column]  # of the covariates
    slope: Column | None
    within: tuple[str, ...]  # the factors that vary within some subject


def _coordinate(data: xr.DataArray, name: str, dim: str, role: str) -> xr.Variable:
    if name not in data.coords or data.coords[name].dims != (dim,):
        known = [key for key, coord in data.coords.items() if coord.dims == (dim,)]
        raise InputError(f"{unknown(role, name, known)} It must have one value for each curve.")
    variable: xr.Variable = data.coords[name].variable
    return variable


def _read_regressor(data: xr.DataArray, name: str, dim: str, role: str) -> Variable:
    variable = _coordinate(data, name, dim, role)
    labels, units = pd.Series(label_values(variable)), str(variable.attrs.get("units", ""))
    categorical = isinstance(labels.dtype, pd.CategoricalDtype)
    if labels.dtype.kind in "mM":
        raise InputError(f"The {role} {name!r} holds times. Turn them into numbers, such as days.")
    if not categorical:
        labels = labels.where(labels != "") if labels.dtype.kind == "O" else labels
        kind = pd.api.types.infer_dtype(labels, skipna=True)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            values = pd.to_numeric(labels).to_numpy(float, na_value=np.nan)
            return Variable(name, np.where(np.isfinite(values), values, np.nan), None, units)
        distinct = pd.Series(labels.dropna().unique()).astype(str).str.replace(",", ".")
        numeric = pd.to_numeric(distinct, errors="coerce").notna()
        if 2 * numeric.sum() > len(distinct):
            odd = f" Not numbers: {listing(map(repr, distinct[~numeric]), 4)}." * (
                not numeric.all()
            )
            raise InputError(
                f"The {role} {name!r} is text that looks like numbers "
                f"({listing(distinct, 4)}).{odd} Convert it to numbers, or to a pandas Categorical "
                "if these are categories."
            )
    if role == "slope":
        raise InputError(f"The slope {name!r} must be numbers. To compare categories, use `by`.")
    codes, levels = pd.factorize(labels if categorical else labels.map(str, "ignore"), sort=True)
    return Variable(name, np.where(codes < 0, np.nan, codes), pd.Index(levels))


def read_variables(
    data: xr.DataArray,
    curves: Arranged,
    covariates: Sequence[str],
    slope: str | None,
    subject: str | None,
) -> Variables:
    """The coordinates that the options name."""
    named = [*covariates, *filter(None, (slope, subject))]
    for name in named:
        if named.count(name) > 1 or set(factor_names(name)) & set(curves.layout.factors):
            raise InputError(
                f"{name!r} has two roles. Give it one of `by`, `covariates`, `slope` and `subject`."
            )
    who = None
    if subject is not None:
        _coordinate(data, subject, curves.dim, "subject")
        levels, codes = level_codes(data, subject)
        check_ids(data, subject, codes)
        who = Variable(subject, codes, levels)
    return Variables(
        covariates=[_read_regressor(data, name, curves.dim, "covariate") for name in covariates],
        slope=None if slope is None else _read_regressor(data, slope, curves.dim, "slope"),
        subject=who,
    )


def drop_unknown(curves: Arranged, variables: Variables, nan_policy: str, notes: Notes) -> Arranged:
    """Leave out the curves that lack a covariate, if the policy allows it."""
    for variable in variables.regressors:
        missing = np.flatnonzero(np.isnan(variable.values))
        if not missing.size:
            continue
        found = f"{variable.name!r} is missing for {plural(len(missing), 'curve')}: "
        found += curve_names(curves.names, missing)
        curves = curves.without(missing)
        if nan_policy == "raise" or not curves.counts.any():
            drop = ", or pass nan_policy='omit' to drop them" * bool(curves.counts.any())
            raise InputError(f"{found}. Fill it in{drop}.")
        warn(f"{found}. They were left out.", notes)
    return curves


def _hashes(labels: Iterable[object]) -> Array:
    texts = np.array([str(label) for label in labels], object)
    return np.asarray(pd.util.hash_array(texts, categorize=False))


def _units(
    cell: Array, layout: Layout, subject: Variable | None
) -> tuple[Array, Array, Array, tuple[str, ...]]:
    """Each used curve's unit, each unit's stratum and key, and the within-subject factors."""
    if subject is None:
        sizes, order = np.bincount(cell), np.argsort(cell, kind="stable")
        place = np.empty(len(cell), np.uint64)
        place[order] = np.arange(len(cell)) - np.repeat(sizes.cumsum() - sizes, sizes)
        names = _hashes(map(label_text, itertools.product(*layout.factors.values())))
        return np.arange(len(cell)), cell, scramble(names[cell] + scramble(place)), ()
    present, unit = np.unique(subject.values, return_inverse=True)
    shape, stratum, within = (
        layout.shape(tuple(layout.factors)),
        np.zeros(len(present), np.int64),
        [],
    )
    for name, codes in zip(layout.factors, np.unravel_index(cell, shape or (1,)), strict=False):
        if varies_within(codes, unit):
            within.append(name)
        else:
            stratum[unit] = stratum[unit] * len(layout.factors[name]) + codes
    return unit, stratum, _hashes(cast(pd.Index, subject.levels)[present]), tuple(within)


def _standardised(name: str, role: str, values: Array, share: Array) -> tuple[Column, Array]:
    """Centred at the mean over units, which is where the cells' means are then compared."""
    centre = float(values[0] + (values - values[0]) @ share)
    scale = float(norm((values - centre) * np.sqrt(share)))
    if scale <= 1e-13 * abs(centre):
        raise InputError(f"The {role} {name!r} is the same for all curves. Leave it out.")
    return Column(name, centre, scale), (values - centre) / scale


def make_terms(variables: Variables, codes: Array, layout: Layout) -> ModelTerms:
    """For the curves whose cell in `codes` is not -1."""
    used = np.flatnonzero(codes >= 0)
    cell, known, cells = (
        codes[used].astype(np.int64),
        variables.take(used),
        layout.size(tuple(layout.factors)),
    )
    unit, stratum, key, within = _units(cell, layout, known.subject)
    order, stratum = np.argsort(key), (np.cumsum(np.bincount(stratum) > 0) - 1)[stratum]
    order = order[np.argsort(stratum[order].astype(np.min_scalar_type(cells)), kind="stable")]
    number = np.empty(len(order), np.int64)
    number[order] = np.arange(len(order))

    share = np.full(len(used), 1 / len(used))
    if (
        known.subject is not None and known.regressors
    ):  # Each subject, and each of its cells, alike.
        slots, slot, trials = np.unique(
            unit * cells + cell, return_inverse=True, return_counts=True
        )
        share = 1 / (trials[slot] * np.bincount(slots // cells)[unit] * len(order))
    found = []
    for variable in known.covariates:
        if variable.levels is None:
            found.append(_standardised(variable.name, "covariate", variable.values, share))
            continue
        base, *others = np.unique(variable.values).astype(int)
        if not others or len(others) >= min(len(used) - 1, 1000):
            what = (
                "is the same for all curves"
                if not others
                else "has a category for nearly every curve"
            )
            raise InputError(f"The covariate {variable.name!r} {what}. Leave it out.")
        for level in others:
            name = f"{variable.name}: {variable.levels[level]} - {variable.levels[base]}"
            found.append(_standardised(name, "covariate", 1.0 * (variable.values == level), share))
    slope = known.slope and _standardised(known.slope.name, "slope", known.slope.values, share)

    def spread_out(values: Array) -> Array:
        everywhere = np.zeros((len(codes), *values.shape[1:]), values.dtype)
        everywhere[used] = values
        return everywhere

    terms = Terms(
        cells=cells,
        cell=codes.astype(np.int32),
        covariates=spread_out(np.array([values for _, values in found]).reshape(-1, len(used)).T),
        slope=spread_out(slope[1]) if slope else None,
        slope_scale=slope[0].scale if slope else 1.0,
        unit=spread_out(number[unit]),
        has_subjects=known.subject is not None,
        stratum=stratum[order],
        key=key[order],
    )
    return ModelTerms(terms, [column for column, _ in found], slope[0] if slope else None, within)
