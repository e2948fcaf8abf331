"""Names for axes and cells, for the terminal, the report and the figures."""

from collections.abc import Hashable

import xarray as xr

from fdaxr._errors import listing, plural
from fdaxr._labelled.inputs.grid import is_ordered, label_text
from fdaxr._labelled.results.summary import pvalue_text


def axis_title(variable: xr.DataArray, name: Hashable = None) -> str:
    """Its long name or its name, with the units."""
    title, units = variable.attrs.get("long_name", name), variable.attrs.get("units")
    return f"{title or 'value'} [{units}]" if units else str(title or "value")


def describe_cells(sizes: xr.DataArray) -> str:
    """The number of curves in each cell."""
    if not sizes.dims:
        return "one sample"
    cells = (f"{label_text(cell)} (n = {n:,})" for cell, n in sizes.to_series().items())
    if sizes.ndim > 1:
        cells = (text.replace(", ", " / ", sizes.ndim - 1) for text in cells)
    return f"{' / '.join(map(str, sizes.dims))}: {listing(cells, 30)}"


def describe_axis(name: str, variable: xr.DataArray) -> str:
    """The number of points and their range."""
    labels = variable.to_index()
    ends = (labels[0], labels[-1]) if not is_ordered(labels) else (labels.min(), labels.max())
    span = " to ".join(map(label_text, ends))
    return f"{plural(len(labels), 'point')} of {axis_title(variable, name)} from {span}"


def cell_labels(array: xr.DataArray) -> list[str]:
    """The labels of an array's entries, in C order."""
    return [label_text(label) for label in array.to_series().index] if array.dims else ["all"]


def p_equals(pvalue: float, result: xr.Dataset) -> str:
    """'p = 0.0123' or 'p < 0.0003'."""
    text = pvalue_text(pvalue, result)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def spreadsheet_safe(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
