"""Builders of hypotheses, as arrays with dimensions ``(contrast, *factors)``.

Rows with the same ``block`` coordinate form one hypothesis. Families combine with
``xarray.concat(..., "contrast")``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._errors import InputError
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.inputs.layout import factor_names
from fdaxr._labelled.questions.builders import (
    BUILDERS,
    ContrastRows,
    Data,
    Design,
    against_control,
    design_of,
    factorial_rows,
    locate,
    zero_contrast,
)
from fdaxr._labelled.questions.roles import WITHIN

__all__ = [
    "custom",
    "dunnett",
    "each",
    "equality",
    "factorial",
    "grand_mean",
    "paired",
    "repeated",
    "sequential",
    "tukey",
]


def _design(data: Data, by: Names, within: Names) -> tuple[Design, tuple[str, ...]]:
    if not (names := factor_names(by)):
        raise InputError("`by` must name at least one factor.")
    both = as_names(names + factor_names(within, "within"), "by` with `within")
    return design_of(data, both), names


def tukey(data: Data, by: Names = "group", *, within: Names = None) -> xr.DataArray:
    """Compare every pair of groups.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves, their moments, or a model. Only the labels are read.
    by : str or list of str
        The factor to compare. With several, their cells are compared. A dimension that the test
        takes as `components` serves as a within-subject factor.
    within : str or list of str, optional
        Make the comparisons apart for each level of these factors: simple effects.

    Returns
    -------
    xarray.DataArray
        Coefficients with dimensions ``(contrast, *factors)`` and the coordinate ``block``.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.contrasts.tukey(fdaxr.simulate.demo()).contrast.values.tolist()
    ['B - A', 'C - A', 'C - B']
    """
    return BUILDERS["tukey"](*_design(data, by, within)).to_array()


def dunnett(
    data: Data, by: Names = "group", *, control: object = None, within: Names = None
) -> xr.DataArray:
    """Compare each group with a control.

    Parameters
    ----------
    data, by, within
        As in `tukey`.
    control : label, optional
        The control's level, or a tuple of levels for several factors. The default is the first.

    Returns
    -------
    xarray.DataArray
        One hypothesis for each other group.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.contrasts.dunnett(fdaxr.simulate.demo(), control="B").contrast.values.tolist()
    ['A - B', 'C - B']
    """
    return against_control(*_design(data, by, within), control).to_array()


def sequential(data: Data, by: Names = "group", *, within: Names = None) -> xr.DataArray:
    """Compare each level with the one before it.

    Parameters
    ----------
    data, by, within
        As in `tukey`.

    Returns
    -------
    xarray.DataArray
        One hypothesis for each step.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.contrasts.sequential(fdaxr.simulate.demo()).contrast.values.tolist()
    ['B - A', 'C - B']
    """
    return BUILDERS["sequential"](*_design(data, by, within)).to_array()


def grand_mean(data: Data, by: Names = "group", *, within: Names = None) -> xr.DataArray:
    """Compare each group with the unweighted mean of all groups.

    Parameters
    ----------
    data, by, within
        As in `tukey`.

    Returns
    -------
    xarray.DataArray
        One hypothesis for each group.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.contrasts.grand_mean(fdaxr.simulate.demo()).contrast.values.tolist()
    ['A - mean', 'B - mean', 'C - mean']
    """
    return BUILDERS["grand_mean"](*_design(data, by, within)).to_array()


def equality(data: Data, by: Names = "group", *, within: Names = None) -> xr.DataArray:
    """State that all groups have the same mean, as one hypothesis.

    Parameters
    ----------
    data, by, within
        As in `tukey`.

    Returns
    -------
    xarray.DataArray
        The rows of `grand_mean` in one block, named after the factor.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.contrasts.equality(fdaxr.simulate.demo()).block.values.tolist()
    ['group', 'group', 'group']
    """
    return BUILDERS["equality"](*_design(data, by, within)).to_array()


def each(data: Data, by: Names = "group") -> xr.DataArray:
    """Test each group's mean against `null_value`.

    Parameters
    ----------
    data, by
        As in `tukey`. With ``by=None`` all curves are one sample.

    Returns
    -------
    xarray.DataArray
        One hypothesis for each group.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.contrasts.each(fdaxr.simulate.demo()).contrast.values.tolist()
    ['A', 'B', 'C']
    """
    factors = factor_names(by)
    return BUILDERS["each"](design_of(data, factors), factors).to_array()


def factorial(
    data: Data, by: Names = "group", *, within: Names = None, differences: bool = False
) -> xr.DataArray:
    """State that each main effect and interaction is absent. Cells count equally.

    Parameters
    ----------
    data, by, within
        As in `tukey`.
    differences : bool
        By default a row is one level minus the mean of all levels, so a factor of two levels has
        two mirrored rows, each half their difference. If True, a row is a level minus the first,
        and an interaction is a difference of such differences. The p-values are the same.

    Returns
    -------
    xarray.DataArray
        One block for each effect.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.curves([[0, 1]] * 4, sex=list("FFMM"), dose=[1, 2, 1, 2])
    >>> list(dict.fromkeys(fdaxr.contrasts.factorial(x, by=["sex", "dose"]).block.values))
    ['sex', 'dose', 'sex:dose']
    """
    return factorial_rows(*_design(data, by, within), differences).to_array()


def paired(data: Data, components: str, *, within: Names = None) -> xr.DataArray:
    """Compare every pair of conditions that were measured on the same subjects.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves with a dimension of conditions, as `fdaxr.per_subject` makes them.
    components : str
        That dimension. The test takes it as `components`.
    within : str or list of str, optional
        Compare the conditions apart in each of these groups.

    Returns
    -------
    xarray.DataArray
        One hypothesis for each pair of conditions.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.curves([[0, 1]] * 4, subject=[1, 1, 2, 2], visit=["a", "b", "a", "b"])
    >>> x = fdaxr.per_subject(x, subject="subject", components="visit")
    >>> fdaxr.contrasts.paired(x, "visit").contrast.values.tolist()
    ['b - a']
    """
    conditions = _conditions(data, components)
    return tukey(data, conditions, within=within).assign_attrs({WITHIN: "\n".join(conditions)})


def repeated(
    data: Data, components: Names, *, by: Names = None, differences: bool = False
) -> xr.DataArray:
    """State the effects of a repeated-measures design, or of a mixed one.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Curves with dimensions of conditions, as `fdaxr.per_subject` makes them.
    components : str or list of str
        The within-subject factors. The test takes them as `components`.
    by : str or list of str, optional
        The between-subject factors.
    differences : bool
        As in `factorial`.

    Returns
    -------
    xarray.DataArray
        One block for each main effect and interaction.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.curves([[0, 1]] * 4, subject=[1, 1, 2, 2], arm=list("AABB"), visit=[1, 2, 1, 2])
    >>> x = fdaxr.per_subject(x, subject="subject", components="visit")
    >>> list(dict.fromkeys(fdaxr.contrasts.repeated(x, "visit", by="arm").block.values))
    ['arm', 'visit', 'arm:visit']
    """
    conditions = _conditions(data, components)
    rows = factorial(data, as_names(by, "by") + conditions, differences=differences)
    return rows.assign_attrs({WITHIN: "\n".join(conditions)})


def _conditions(data: Data, components: Names) -> tuple[str, ...]:
    names = as_names(components, "components")
    for name in names:
        if name not in getattr(data, "dims", names):
            raise InputError(
                f"{name!r} is not a dimension of the curves. Give each subject one row first: "
                f"fdaxr.per_subject(x, subject=..., components={name!r})."
            )
    return names


def custom(data: Data, rows: Mapping[str, Any], by: Names = "group") -> xr.DataArray:
    """Write hypotheses by hand. Coefficients need not sum to zero.

    Parameters
    ----------
    data, by
        As in `tukey`.
    rows : dict
        For each hypothesis, its coefficients by level: ``{"name": {"A": -1, "B": 1}}``. Levels
        left out get 0. With several factors a key is a tuple of levels. A list of such dicts is
        one hypothesis of several rows. With ``by=None`` all curves are one sample, and a number
        stands in place of the dict.

    Returns
    -------
    xarray.DataArray
        Coefficients with dimensions ``(contrast, *factors)``.

    Examples
    --------
    >>> import fdaxr
    >>> rows = {"treated - control": {"A": -1, "B": 0.5, "C": 0.5}}
    >>> fdaxr.contrasts.custom(fdaxr.simulate.demo(), rows).values
    array([[-1. ,  0.5,  0.5]])
    """
    factors = factor_names(by)
    design = design_of(data, factors)
    form = "`rows` maps each hypothesis to its coefficients: {'B - A': {'A': -1, 'B': 1}}."
    if not isinstance(rows, Mapping) or not rows:
        raise InputError(form)
    names, blocks, matrix = [], [], []
    for block, entry in rows.items():
        several = isinstance(entry, list | tuple)
        for i, row in enumerate(entry if several and entry else [entry]):
            coefficients = np.zeros(design.occupied.shape)
            try:
                for cell, value in row.items() if factors else [(None, row)]:
                    index = [at for _, at in locate(design, factors, cell)] if factors else []
                    coefficients[tuple(index)] += float(value)
            except InputError:
                raise
            except (AttributeError, TypeError, ValueError) as error:
                raise InputError(form) from error
            if not coefficients.any():
                raise zero_contrast(block)
            names.append(f"{block} [{i + 1}]" if several else str(block))
            blocks.append(str(block))
            matrix.append(coefficients)
    return ContrastRows(design.levels, names, blocks, np.stack(matrix)).to_array()
