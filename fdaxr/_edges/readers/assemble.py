"""The last step of every reader: name the parts, and check the labels."""

from typing import Any

import pandas as pd
import xarray as xr

from fdaxr._edges.readers.request import Request
from fdaxr._errors import DependenceWarning, InputError, listing, warn
from fdaxr._labelled.inputs.dependence import (
    SHARED,
    dependence_message,
    names_subjects,
    repeated_labels,
)
from fdaxr._labelled.inputs.grid import is_ordered
from fdaxr._labelled.inputs.layout import axis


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


def mark_subjects(data: xr.DataArray, request: Request) -> xr.DataArray:
    """Warn if curves share a subject, and mark that label so that every test warns too."""
    suspects = [*request.id, *filter(names_subjects, map(str, data.coords))]
    if len(request.id) > 1:
        suspects = [name for name in suspects if names_subjects(name)] or [request.id[0]]
    for name in [request.subject] if request.subject else suspects:
        if name in data.coords and data[name].ndim == 1:
            variable = data[name].variable.copy(deep=False)
            if len(shared := repeated_labels(variable)):
                variable.attrs[SHARED] = message = dependence_message(name, shared)
                warn(message, request.warnings, DependenceWarning)
                return data.assign_coords({name: variable})
    return data
