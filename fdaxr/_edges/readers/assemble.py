"""The last step of every reader: name the parts, and check the labels."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.readers.request import Request
from fdaxr._errors import InputError, listing, warn
from fdaxr._labelled.inputs.layout import axis, is_ordered
from fdaxr._labelled.inputs.subjects import SHARED

_SUBJECT = re.compile(
    r"((subject|subj|participant|patient|person|animal|individual|athlete)"
    r"[ _.-]?(id|no|nr|code)?|id)"
)


def names_subjects(name: str) -> bool:
    """Whether a column's name suggests that it says whom a curve is from."""
    return bool(_SUBJECT.fullmatch(name.casefold()))


def assemble(
    values: Any,
    times: Any,
    labels: dict[str, Any],
    request: Request,
    names: tuple[str, ...] = (),
    time_name: str | None = None,
) -> xr.DataArray:
    """Curves from `values` (curves, points[, components]). `names` are those of the components."""
    if not times.is_unique:
        raise InputError(
            f"The time point {listing(times[times.duplicated()].unique())} appears more than once. "
            "Remove or rename the repeats."
        )
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[:, :, 0]
    # A label may itself be called "time", as in before and after.
    dim = "point" if "time" in labels else "time"
    labels = {f"{name}_label" if name == "component" else name: own for name, own in labels.items()}
    coords: dict[str, Any] = {name: ("curve", own) for name, own in labels.items()}
    named = time_name is not None and time_name.casefold() != "time"
    coords[dim] = axis(dim, times, {"long_name": time_name} if named else None)
    if values.ndim == 3:
        coords["component"] = axis("component", list(names) or pd.Index(range(values.shape[2])))
    if len(request.id) == 1 and pd.Index(labels[request.id[0]]).is_unique:
        coords["curve"] = coords[request.id[0]]
    name = names[0] if len(names) == 1 else None
    data = xr.DataArray(values, coords, ("curve", dim, "component")[: values.ndim]).rename(name)
    return data.sortby(dim) if is_ordered(times) and not times.is_monotonic_increasing else data


def warn_of_shared_subjects(data: xr.DataArray, request: Request) -> None:
    """Curves of one subject are not independent."""
    suspects = (
        [request.subject]
        if request.subject
        else [*request.id, *filter(names_subjects, map(str, data.coords))]
    )
    if not request.subject and len(request.id) > 1:
        suspects = [name for name in suspects if names_subjects(name)] or [request.id[0]]
    for name in suspects:
        if name not in data.coords or data[name].ndim != 1 or data[name].chunks:
            continue
        labels = pd.Series(np.asarray(data[name].values)).dropna()
        if len(shared := labels[labels.duplicated()].unique()):
            warn(
                f"{SHARED} {name!r} ({listing(shared, 5)}), but the tests assume "
                "independent curves. If they are trials or conditions of the same subjects, use "
                "fdaxr.per_subject (--subject with --average or --repeated).",
                request.warnings,
            )
            return
