"""Results in words, for the terminal, the report and the figures."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._errors import listing, plural
from fdaxr._labelled.inputs.grid import label_text
from fdaxr._labelled.results.datasets import stored_roles
from fdaxr._labelled.results.stretches import intervals
from fdaxr._labelled.results.summary import summary

CITATION = (
    "Munko, M., Ditzhaus, M., Pauly, M., Smaga, Ł. and Zhang, J.-T. (2023). General multiple "
    "tests for functional data. arXiv:2306.15259."
)
_METHODS = {
    "mgph": "mGPH test",
    "gph": "GPH test",
    "fmax": "Fmax test",
    "gpf": "GPF test",
    "l2b": "L2b test",
    "fb": "Fb test",
    "cafb": "CAFB test",
}
_BOOTSTRAPS = {"fmax": "pooled", "gpf": "pooled", "l2b": "groupwise", "fb": "groupwise"}
_ADJUSTMENTS = {
    "single-step": "single-step adjustment",
    "step-down": "Westfall-Young step-down adjustment",
    "bonferroni": "Bonferroni adjustment",
}


def axis_title(variable: Any, name: Any = None) -> str:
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


def describe_axis(name: str, variable: Any) -> str:
    """The number of points and their range."""
    labels = variable.to_index()
    ends = (labels[0], labels[-1]) if labels.dtype.kind == "O" else (labels.min(), labels.max())
    span = " to ".join(map(label_text, ends))
    return f"{plural(len(labels), 'point')} of {axis_title(variable, name)} from {span}"


def describe_data(result: xr.Dataset) -> list[str]:
    """What was tested."""
    roles, curves = stored_roles(result), int(result["cell_size"].sum())
    domain = " and ".join(describe_axis(dim, result[dim]) for dim in roles.dim)
    lines = [f"{plural(curves, 'curve')} at {domain}", describe_cells(result["cell_size"])]
    for role, dims in (("jointly", roles.components), ("apart", roles.across)):
        lines += [f"{dim}, tested {role}: {listing(np.ravel(result[dim]))}" for dim in dims]
    return lines


def headline(result: xr.Dataset) -> str:
    """The test and its options."""
    attrs = result.attrs
    parts = [_METHODS[attrs["method"]]]
    if attrs["method"] in ("gph", "mgph"):
        parts.append(f"{attrs['statistic']} statistic")
    if attrs["family_size"] > 1:
        parts.append(_ADJUSTMENTS[attrs["adjust"]])
    if attrs["n_resamples"]:
        parts.append(f"{attrs['n_resamples']:,} replicates")
    return ", ".join([*parts, f"seed {attrs['seed']}"])


def decision_table(result: xr.Dataset) -> pd.DataFrame:
    """The summary as text."""
    table = summary(result)
    shown = table.index.to_frame(index=False).map(label_text)
    shown["statistic"] = [f"{value:#.5g}" for value in table["statistic"]]
    shown["critical value"] = [f"{value:#.4g}" for value in table["critical_value"]]
    shown["adjusted p"] = table["pvalue_text"].to_numpy()
    if result.attrs["n_resamples"]:
        errors = zip(table["pvalue"], table["pvalue_error"], strict=True)
        shown["Monte Carlo error"] = [f"{error:.2g}" if p else "" for p, error in errors]
    shown["decision"] = np.where(table["reject"], "differs", "no evidence")
    return shown


def interval_table(result: xr.Dataset) -> pd.DataFrame:
    """The intervals as text."""
    table = intervals(result)
    if (table["contrast"] == table["hypothesis"]).all():
        table = table.drop(columns="contrast")
    for name in ("estimate", "effect_size"):
        table[name] = [f"{value:.3g}" for value in table[name]]
    table["pvalue"] = table.pop("pvalue_text")
    return table.map(label_text).rename(
        columns={"effect_size": "effect size", "pvalue": "adjusted p"}
    )


def pair_of(result: xr.Dataset, hypothesis: str) -> tuple[int, int] | None:
    """If a hypothesis is one cell minus another, their positions in the flat coefficients."""
    own = result["block"].values == hypothesis
    if own.sum() != 1:
        return None
    row = result["coefficients"].transpose("contrast", ...).values[own].ravel()
    if np.count_nonzero(row) != 2 or row.max() != -row.min():
        return None
    return int(row.argmax()), int(row.argmin())


def cell_labels(array: xr.DataArray) -> list[str]:
    """The labels of an array's entries, in C order."""
    return [label_text(label) for label in array.to_series().index] if array.dims else ["all"]


def cell_names(array: xr.DataArray) -> list[str]:
    """Labels that stand alone. Several factors are named: their order need not be that of `by`."""
    if array.ndim < 2:
        return cell_labels(array)
    levels = [[f"{dim}={label_text(own)}" for own in array.get_index(dim)] for dim in array.dims]
    return [f"({', '.join(cell)})" for cell in itertools.product(*levels)]


def conclusions(result: xr.Dataset) -> list[str]:
    """Which groups differ, in plain sentences."""
    table, alpha = summary(result), result.attrs["alpha"]
    labels = cell_names(result["coefficients"].isel(contrast=0))
    against_zero = not result["null_value"].any()

    def subject(key: Any) -> str:
        name, *channel = key if isinstance(key, tuple) else (key,)
        pair = pair_of(result, name) if against_zero else None
        text = f"{labels[pair[1]]} and {labels[pair[0]]}" if pair else name
        return text + (f" in {label_text(tuple(channel))}" if channel else "")

    def sentence(rows: Any) -> str:
        names = [subject(key) for key in rows[:20]]
        return "; ".join(names) + (f"; and {len(rows) - 20:,} more." if len(rows) > 20 else ".")

    level = "family-wise error rate" if result.attrs["family_size"] > 1 else "level"
    pairs = against_zero and all(pair_of(result, name) for name in table.index.unique(0))
    found, kept = table.index[table["reject"]], table.index[~table["reject"]]
    lines = []
    if len(found):
        verb = "the mean curves differ between" if pairs else "the mean curves differ for"
        lines.append(f"At a {level} of {100 * alpha:g}%, {verb}: {sentence(found)}")
    if len(kept):
        start = "No evidence" if len(found) else f"At a {level} of {100 * alpha:g}%, no evidence"
        lines.append(f"{start} of a difference {'between' if pairs else 'for'}: {sentence(kept)}")
    close = table.index[(table["pvalue"] - alpha).abs() < 2 * table["pvalue_error"]]
    if len(close):
        lines.append(
            f"Close enough to alpha that another seed may decide otherwise: {sentence(close)} "
            "More replicates settle it."
        )
    return lines


def methods_paragraph(result: xr.Dataset) -> str:
    """For the methods section of a paper."""
    attrs, method = result.attrs, result.attrs["method"]
    if method in ("gph", "mgph"):
        text = (
            f"Mean curves were compared with the {_METHODS[method]} (Munko et al., 2023), "
            "using the "
            f"{attrs['statistic']} of the pointwise Hotelling's T² statistic. It assumes neither "
            "Gaussian data nor equal covariances. "
        )
    else:
        text = f"Mean curves were compared with the {_METHODS[method]} (see Munko et al., 2023). "
    if method == "cafb":
        text += "It used 30 random projections. "
    else:
        kind = _BOOTSTRAPS.get(method, "parametric")
        text += f"P-values come from {attrs['n_resamples']:,} replicates of the {kind} bootstrap"
        large = "cell_sampler" in result and (result["cell_sampler"].values == "large-cell").any()
        text += (
            ", with a Wilson-Hilferty approximation to the variance in cells of at least 100 "
            "curves. "
            if large
            else ". "
        )
    if attrs["family_size"] > 1:
        text += (
            f"The family-wise error rate over {attrs['family_size']} hypotheses was controlled at "
            f"{attrs['alpha']:g} by the {_ADJUSTMENTS[attrs['adjust']]}. "
        )
    else:
        text += f"The level was {attrs['alpha']:g}. "
    return text + f"The analysis used fdaxr {attrs['version']} with the seed {attrs['seed']}."


def spreadsheet_safe(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
