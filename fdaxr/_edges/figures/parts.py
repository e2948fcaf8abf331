"""Cut a result into panels, and say what each panel may claim."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdaxr._core.arrays import quotient
from fdaxr._core.statistics import STATISTICS
from fdaxr._edges.figures import canvas
from fdaxr._edges.figures.canvas import Selection
from fdaxr._edges.text.naming import axis_title, p_equals
from fdaxr._errors import InputError, unknown
from fdaxr._labelled.inputs.factors import Names
from fdaxr._labelled.inputs.grid import label_text
from fdaxr._labelled.results.datasets import sort_points, stored_roles
from fdaxr._labelled.results.effects import each_effect_once
from fdaxr._labelled.results.summary import with_hypotheses


class Marks(NamedTuple):
    """The points that a panel marks, and what that means."""

    points: xr.DataArray | None
    meaning: str


def for_drawing(result: xr.Dataset, variable: str = "estimate") -> xr.Dataset:
    """In memory, in order, and with each effect once."""
    result = sort_points(with_hypotheses(result))
    if variable not in result:
        raise InputError(f"A result of {result.attrs['method']} has no {variable} to draw.")
    result = result.drop_vars({"null_distribution"} - {variable}, errors="ignore").compute()
    result, roles = each_effect_once(result), stored_roles(result)
    blocks = result["block"].to_index()
    copies = math.prod(result["estimate"].sizes.get(dim, 1) for dim in roles.components)
    partial = any(dim not in result.dims for dim in roles.components)
    return result.assign_coords(
        joint=("contrast", blocks.duplicated(False) | (copies > 1) | partial)
    )


def choose(
    result: xr.Dataset, dims: Sequence[Hashable], hypotheses: Names, most: int = canvas.MOST_PANELS
) -> tuple[list[Selection], int]:
    """The most significant combinations along `dims` of those asked for, and their number."""
    names = result["hypothesis"].values.tolist()
    wanted = names if hypotheses is None else np.ravel(hypotheses).tolist()
    for name in wanted:
        if name not in names:
            raise unknown("hypothesis", name, names)
    score = np.abs(
        quotient(
            (result["estimate"] - result["null_value"]).values, result["standard_error"].values
        )
    )
    size = xr.Variable(result["estimate"].dims, np.nan_to_num(score))
    choices, merits = [], []
    for title, index in canvas.selections(result, dims):
        if "hypothesis" not in index:
            index = index | {"hypothesis": names.index(result["block"].values[index["contrast"]])}
        if (name := names[index["hypothesis"]]) in wanted:
            rows = {"contrast": np.flatnonzero(result["block"].values == name)}
            pvalue = result.variables["pvalue"].isel(index, missing_dims="ignore").values.min()
            choices.append(Selection(title, index))
            merits.append(
                (-pvalue, size.isel(rows | index, missing_dims="ignore").values.max(initial=0))
            )
    return canvas.best(choices, merits, most), len(choices)


def marks_of_test(part: xr.Dataset) -> Marks:
    """Where the hypothesis as a whole is rejected."""
    kind, level = STATISTICS.get(part.attrs["statistic"]), f"adjusted p ≤ {part.attrs['alpha']:g}"
    if kind is None or kind.pvalue_name not in part:
        return Marks(None, "")
    return Marks(
        part[kind.pvalue_name] <= part.attrs["alpha"],
        f"{'cluster with ' * kind.has_threshold}{level}",
    )


def marks_of_row(part: xr.Dataset) -> Marks:
    """Where one contrast differs. In a joint test, only its own band can say so."""
    if not part["joint"]:
        return marks_of_test(part)
    if "lower" not in part:
        return Marks(None, "")
    outside = (part["lower"] > part["null_value"]) | (part["upper"] < part["null_value"])
    return Marks(outside, "its own band excludes the null value")


def title_of_row(title: str, part: xr.Dataset) -> str:
    """With the p-value, if it is this contrast's own."""
    alone = not part["joint"] and part["pvalue"].size == 1
    return f"{title}\n{p_equals(float(part['pvalue']), part)}" if alone else title


def joint_note(parts: Sequence[xr.Dataset]) -> str:
    """The p-values that belong to no single panel."""
    across = stored_roles(parts[0]).across
    tests = {
        label_text(tuple(part[dim].item() for dim in ("hypothesis", *across))): p_equals(
            float(part["pvalue"]), part
        )
        for part in parts
        if part["joint"] and part["pvalue"].size == 1
    }
    return "Joint tests: " + "; ".join(f"{name}, {p}" for name, p in tests.items()) if tests else ""


def estimate_title(result: xr.Dataset, *, brief: bool = False) -> str:
    """For the axis of the estimates. If `brief`, a panel above names the quantity."""
    rows = result["coefficients"].values.reshape(result.sizes["contrast"], -1)
    name = axis_title(result["estimate"])
    plain = "long_name" not in result["estimate"].attrs
    if np.allclose(rows.sum(1), 0) and brief and not result.attrs.get("slope"):
        return "difference" + name.removeprefix(result["estimate"].attrs.get("long_name", "value"))
    if np.allclose(rows.sum(1), 0):
        return "difference" + (name.removeprefix("value") if plain else f" in {name}")
    return "estimate" + name.removeprefix("value") if plain else name
