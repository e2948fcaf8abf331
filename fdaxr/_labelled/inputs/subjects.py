"""From one curve per row to one row per subject."""

import itertools
import math
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, plural, warn
from fdaxr._labelled.inputs.arranging import check_curves, with_step
from fdaxr._labelled.inputs.dependence import notes_of_curves
from fdaxr._labelled.inputs.factors import (
    Names,
    as_names,
    curve_dimension,
    group_curves,
    label_values,
    level_codes,
)
from fdaxr._labelled.inputs.layout import axis
from fdaxr._labelled.questions.roles import WITHIN

# Names of labels that a person has once. If one varies within a subject, ids were used again.
_TRAITS = re.compile(
    r"(.*[ _.-])?(group|grp|sex|gender|genotype|strain|species|cohort|diagnosis|case|population|"
    r"arm)s?"
)
_REPEATS = re.compile(
    r".*(trial|rep|run|cycle|stride|step|session|epoch|file|index|id|curve|column).*"
)


def varies_within(codes: Array, subject: Array) -> bool:
    """Whether some subject's curves differ in a label."""
    seen = np.empty(subject.max() + 1, codes.dtype)
    seen[subject] = codes
    return bool((seen[subject] != codes).any())


def check_ids(data: xr.DataArray, subject: str, who: Array, conditions: Sequence[str] = ()) -> None:
    """Refuse ids that seem to start again in each group, and so merge different people.

    Nothing in the data tells that from a within-subject factor, so this goes by the labels' names.
    """
    for name, variable in data.coords.variables.items():
        trait = _TRAITS.fullmatch(str(name).casefold()) and name not in (subject, *conditions)
        if trait and variable.dims == data[subject].dims:
            codes = pd.factorize(np.asarray(label_values(variable), object))[0]
            if (codes >= 0).any() and varies_within(codes[codes >= 0], who[codes >= 0]):
                raise InputError(
                    f"The same {subject!r} appears under several levels of {name!r}. If ids start "
                    f"again in each {name!r}, these are different people: give them different "
                    f"names, such as {name!r} and {subject!r} joined. If each subject was measured "
                    f"under several, call that label 'condition' or the like."
                )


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
    subjects, who = level_codes(data, subject)
    check_ids(data, subject, who, within)
    levels, members = group_curves(data, within, len(who))
    condition = members.in_memory()
    shape = (len(subjects), *map(len, levels.values()))
    slot = who.astype(np.int64) * math.prod(shape[1:]) + condition
    trials = np.bincount(slot, minlength=math.prod(shape))
    conditions = [", ".join(map(str, cell)) for cell in itertools.product(*levels.values())]

    def name(slots: Array) -> str:
        pairs = (divmod(int(i), len(conditions)) for i in slots)
        return listing(
            f"'{subjects[s]}'" + (f" ({conditions[c]})" if within else "") for s, c in pairs
        )

    if not trials.all():
        missing = np.flatnonzero(trials == 0)
        raise InputError(
            f"{plural(len(set(missing // len(conditions))), 'subject')} without a curve for every "
            f"{listing(within)}; missing: {name(missing)}. Drop these subjects, or keep them "
            f"by passing the curves as they are to mgph, with subject={subject!r}."
        )
    if trials.max() > 1 and not average:
        raise InputError(
            f"There are several curves for {name(np.flatnonzero(trials > 1))}. If they are "
            "repeated trials, pass average=True. If they are other conditions, name those in "
            "`components`. If they are other people, give them different names."
        )

    order, starts = np.argsort(slot, kind="stable"), trials.cumsum() - trials
    variable = data.variable.transpose(dim, ...)
    rows = variable.data
    values = rows[order[starts]]
    if trials.max() > 1:
        column = (-1,) + (1,) * (variable.ndim - 1)
        values = values.astype(np.float64)
        for trial in range(1, trials.max()):
            further = rows[order[starts + np.minimum(trial, trials - 1)]]
            values = values + np.where((trial < trials).reshape(column), further, 0)
        values = values / trials.reshape(column)

    first = np.unique(who, return_index=True)[1]
    coords: dict[Hashable, xr.Variable] = {n: axis(n, levels[n], {WITHIN: 1}) for n in levels}
    notes = notes_of_curves(data)
    for key, coord in data.coords.items():
        if dim not in coord.dims:
            coords[key] = coord.variable
        elif coord.ndim == 1 and key not in within:
            codes, found = pd.factorize(np.asarray(label_values(coord.variable), object))
            if not varies_within(codes, who):
                coords[key] = coord.variable.to_base_variable()[first]
            elif _is_factor(str(key), found, len(who)) and varies_within(codes, slot):
                warn(
                    f"The curves that were averaged for one {subject!r} differ in {key!r} "
                    f"({listing(found, 4)}). If ids start again for each {key!r}, different "
                    "people were merged; give them different names.",
                    notes,
                )
    dims = (dim, *within, *variable.dims[1:])
    values = values.reshape(*shape, *variable.shape[1:])
    step = f"Curves were gathered into one row for each {subject!r}, the independent unit."
    if trials.max() > 1:
        step += f" The {len(who):,} curves were averaged over each subject's trials"
        step += f" under each {listing(within)}." if within else "."
    gathered = xr.DataArray(values, coords, dims, attrs=dict(data.attrs)).rename(data.name)
    if notes or "warnings" in data.attrs:
        gathered.attrs["warnings"] = "\n".join(notes)
    return with_step(gathered, step)


def _is_factor(name: str, labels: Array, curves: int) -> bool:
    """Whether a label looks like a grouping, not like the number of a trial or a measurement."""
    text = all(isinstance(label, str) for label in labels)
    few = len(labels) <= min(10 if text else 3, curves // 2)
    return few and not _REPEATS.fullmatch(name.casefold())
