"""The last step of every reader: name the parts, and check the labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from fdaxr._edges.readers.cells import read_labels
from fdaxr._edges.readers.request import Request, option
from fdaxr._edges.readers.summaries import find_summaries
from fdaxr._edges.readers.times import split_unit
from fdaxr._errors import DependenceWarning, InputError, listing, warn
from fdaxr._graph.tasks import BigArray
from fdaxr._labelled.inputs.dependence import (
    SHARED,
    dependence_message,
    names_subjects,
    repeated_labels,
)
from fdaxr._labelled.inputs.factors import plain_labels
from fdaxr._labelled.inputs.grid import is_ordered
from fdaxr._labelled.inputs.layout import axis


class Axis(NamedTuple):
    """The time points, with the name and unit of their column."""

    points: pd.Index
    name: str | None = None
    unit: str | None = None


def assemble(
    values: BigArray,
    time: Axis,
    labels: Mapping[str, Any],
    request: Request,
    components: Sequence[str] = (),
    unit: str | None = None,
) -> xr.DataArray:
    """Curves from `values` (curves, points[, components]), in order of time, less summaries."""
    times = time.points
    if not times.is_unique:
        raise InputError(
            f"The time point {listing(times[times.duplicated()].unique())} appears more than once. "
            "Remove or rename the repeats, or choose one block with "
            f"{option('rows', 'FIRST-LAST')}."
        )
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[:, :, 0]
    if (summaries := find_summaries(labels, request)) is not None:
        values = values[~summaries]
        labels = {
            n: read_labels(pd.Series(column[~summaries]), n, None) for n, column in labels.items()
        }
    if isinstance(times, pd.CategoricalIndex) or (
        is_ordered(times) and not times.is_monotonic_increasing
    ):
        order = times.argsort()
        values, times = values[:, order], plain_labels(times[order])
    # A label may itself be called "time", as in before and after.
    dim = "point" if "time" in labels else "time"
    labels = {name + "_label" * (name == "component"): column for name, column in labels.items()}
    coords: dict[str, object] = {name: ("curve", column) for name, column in labels.items()}
    name = time.name and (split_unit(time.name)[0] if time.unit else time.name)
    attrs = {"long_name": name if name and name.casefold() != "time" else None, "units": time.unit}
    coords[dim] = axis(dim, times, {key: text for key, text in attrs.items() if text})
    if values.ndim == 3:
        coords["component"] = axis(
            "component", list(components) or pd.Index(range(values.shape[2]))
        )
    if (
        len(request.id) == 1
        and request.id[0] in labels
        and pd.Index(labels[request.id[0]]).is_unique
    ):
        coords["curve"] = coords[request.id[0]]
    # DataArray's own constructor would copy each text label, one by one.
    data = xr.Dataset({"": (("curve", dim, "component")[: values.ndim], values)}, coords)[""]
    return data.rename(components[0] if len(components) == 1 else None).assign_attrs(
        {"units": unit} if unit else {}
    )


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
