"""From one curve per row to one row per subject."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._errors import InputError, listing, plural
from fdaxr._labelled.inputs.factors import Names, as_names, cell_codes, curve_dimension, factorise
from fdaxr._labelled.inputs.layout import axis, check_curves
from fdaxr._labelled.procedures.moments import inherited_notes

# How the readers' warning about dependent curves begins. `per_subject` answers it.
SHARED = "Several curves have the same"


def per_subject(
    data: xr.DataArray, *, subject: str, components: Names = None, average: bool = False
) -> xr.DataArray:
    """Gather each subject's curves into one row, with its conditions as dimensions.

    Curves of one subject are dependent, so they may not be tested as separate curves.

    Parameters
    ----------
    data : xarray.DataArray
        Curves, in memory or backed by Dask, with the subject and conditions as coordinates.
    subject : str
        The coordinate that names the subject. Names must be unique across groups.
    components : str or list of str, optional
        The within-subject factors. Each subject needs a curve for every combination.
    average : bool
        Average repeated trials of a subject under one condition. Otherwise they are an error.

    Returns
    -------
    xarray.DataArray
        One row for each subject, for tests with the same `components`. Labels that are the same
        for all curves of each subject, such as its group, are kept; those that vary are dropped.

    Examples
    --------
    >>> import fdaxr
    >>> x = fdaxr.curves([[0, 1, 2]] * 4, subject=[1, 1, 2, 2], visit=["pre", "post"] * 2)
    >>> dict(fdaxr.per_subject(x, subject="subject", components="visit").sizes)
    {'curve': 2, 'visit': 2, 'time': 3}
    """
    data, within = check_curves(data), as_names(components, "components")
    dim = curve_dimension(data, as_names((subject, *within), "subject` with `components"))
    subjects, who = factorise(data, subject)
    levels, condition = cell_codes(data, within, len(who))
    shape = (len(subjects), *map(len, levels.values()))
    slot = who.astype(np.int64) * math.prod(shape[1:]) + condition
    trials = np.bincount(slot, minlength=math.prod(shape))
    conditions = [", ".join(map(str, cell)) for cell in itertools.product(*levels.values())]

    def name(slots: Any) -> str:
        pairs = (divmod(int(i), len(conditions)) for i in slots)
        return listing(
            f"'{subjects[s]}'" + (f" ({conditions[c]})" if within else "") for s, c in pairs
        )

    if not trials.all():
        missing = np.flatnonzero(trials == 0)
        raise InputError(
            f"{plural(len(set(missing // len(conditions))), 'subject')} without a curve for every "
            f"{listing(within)}; missing: {name(missing)}. Drop these subjects, or add their "
            "curves."
        )
    if trials.max() > 1 and not average:
        raise InputError(
            f"There are several curves for {name(np.flatnonzero(trials > 1))}. If they are "
            "repeated "
            "trials, pass average=True (--average). If they are other conditions, name those in "
            "`components` (--repeated). If they are other people, give them different names."
        )

    order, starts = np.argsort(slot, kind="stable"), trials.cumsum() - trials
    variable = data.variable.transpose(dim, ...)
    values = variable.data[order[starts]]
    if trials.max() > 1:
        column = (-1,) + (1,) * (variable.ndim - 1)
        values = values.astype(np.float64)
        for trial in range(1, trials.max()):
            further = variable.data[order[starts + np.minimum(trial, trials - 1)]]
            values = values + np.where((trial < trials).reshape(column), further, 0)
        values = values / trials.reshape(column)

    first = np.unique(who, return_index=True)[1]
    coords: dict[Any, Any] = {n: axis(n, own) for n, own in levels.items()}
    for key, coord in data.coords.items():
        if dim not in coord.dims:
            coords[key] = coord.variable
        elif coord.ndim == 1 and key not in within:
            codes = pd.factorize(np.asarray(coord.values, object))[0]
            if (codes == codes[first][who]).all():
                coords[key] = coord.variable.to_base_variable()[first]
    dims = (dim, *within, *variable.dims[1:])
    values = values.reshape(*shape, *variable.shape[1:])
    attrs = dict(data.attrs)
    if notes := inherited_notes(data):
        attrs["warnings"] = "\n".join(note for note in notes if not note.startswith(SHARED))
    return xr.DataArray(values, coords, dims, attrs=attrs).rename(data.name)
