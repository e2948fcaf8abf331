"""Results in sentences. Every option that changes the question shows in them."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.statistics import STATISTICS
from fdaxr._edges.text.naming import describe_axis, describe_cells
from fdaxr._errors import listing, plural
from fdaxr._labelled.inputs.grid import breaks, label_text, widths
from fdaxr._labelled.inputs.layout import Roles, lay_out, lines_of, where_text
from fdaxr._labelled.results.datasets import sort_points, stored_roles
from fdaxr._labelled.results.effects import block_rows, cell_names, full_names, pair_in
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


def _names(result: xr.Dataset, attribute: str) -> str:
    *first, last = lines_of(result, attribute) or ("",)
    return f"{', '.join(first)} and {last}" if first else last


def _sampler(result: xr.Dataset) -> str:
    method = result.attrs["method"]
    if method in _BOOTSTRAPS:
        return f"{_BOOTSTRAPS[method]} bootstrap"
    return SAMPLERS[result.attrs.get("sampler", "auto")].description


def headline(result: xr.Dataset) -> str:
    """The test and its options."""
    attrs = result.attrs
    parts = [_METHODS[attrs["method"]]]
    if attrs["method"] in ("gph", "mgph"):
        parts.append(f"{attrs['statistic']} statistic")
    if attrs["family_size"] > 1:
        parts.append(_ADJUSTMENTS[attrs["adjust"]])
    if attrs["n_resamples"]:
        parts.append(f"{attrs['n_resamples']:,} replicates of the {_sampler(result)}")
    return ", ".join([*parts, f"seed {attrs['seed']}"])


def _conditions(result: xr.Dataset) -> list[str]:
    """Components that the contrasts compare, which are thus paired."""
    return [dim for dim in stored_roles(result).components if dim in result["coefficients"].dims]


def describe_data(result: xr.Dataset) -> list[str]:
    """What was tested."""
    roles, curves = stored_roles(result), int(result["cell_size"].sum())
    domain = " and ".join(
        describe_axis(dim, result[dim]) for dim in roles.dim if dim in result.dims
    )
    if "cell_subjects" in result:
        count = f"{plural(curves, 'curve')} of {plural(result.attrs['n_subjects'], 'subject')}"
        cells = [
            "Subjects: " + describe_cells(result["cell_subjects"]),
            "Curves: " + describe_cells(result["cell_size"]),
        ]
    else:
        count, cells = (
            plural(curves, "subject" if _conditions(result) else "curve"),
            [describe_cells(result["cell_size"])],
        )
    lines = [f"{count} at {domain}", *cells * bool(roles.by)]
    for dim in (*roles.components, *roles.across):
        role = (
            "paired"
            if dim in _conditions(result)
            else "tested apart"
            if dim in roles.across
            else "tested jointly"
        )
        lines.append(f"{dim}, {role}: {listing(map(label_text, np.ravel(result[dim])))}")
    return lines


def _null_value(result: xr.Dataset) -> str:
    counted = (result["weights"] > 0).broadcast_like(result["null_value"])
    values = np.unique(
        result["null_value"].values[counted.transpose(*result["null_value"].dims).values]
    )
    if len(values) <= 1:
        return f"{values.sum() + 0:.6g}"
    return f"a given reference (ranging from {values[0]:.4g} to {values[-1]:.4g})"


def _model_sentences(result: xr.Dataset) -> Iterator[str]:
    attrs = result.attrs
    if conditions := _conditions(result):
        yield (
            f"The levels of {listing(conditions)} were measured on the same subjects, and "
            "compared within them (paired)."
        )
    if "subject" in attrs:
        within = f", within which {_names(result, 'within_subjects')} varied" * bool(
            attrs["within_subjects"]
        )
        yield (
            f"The independent unit was the subject ({attrs['subject']!r}, "
            f"{attrs['n_subjects']:,} in all){within}; a subject's trials in a cell were averaged."
        )
    elif "covariates" in attrs and not conditions:
        yield "The independent unit was the curve."
    if attrs.get("slope"):
        yield f"The hypotheses are about slopes on {attrs['slope']}, of which each cell had one."
    if attrs.get("covariates"):
        at = f"; means are given at {_names(result, 'adjusted_to')}" * bool(attrs["adjusted_to"])
        yield (
            f"The comparisons were adjusted for {_names(result, 'covariates')}, with slopes "
            f"that all cells share{at}."
        )
    if "pointwise_size" in result:
        sizes = result["pointwise_size"].sum(stored_roles(result).by).where(result["weights"] > 0)
        if sizes.min() < result["cell_size"].sum():
            yield (
                f"Each point used the curves that had a value there ({int(sizes.min()):,} to "
                f"{int(sizes.max()):,}), which assumes that gaps are unrelated to the values."
            )
    if attrs.get("nan_policy") == "omit":
        yield "Any curve with a missing value was left out."


def _domain_sentences(result: xr.Dataset) -> Iterator[str]:
    roles, weights = stored_roles(result), sort_points(result)["weights"]
    dims = tuple(str(dim) for dim in weights.dims)
    if not set(roles.dim) <= set(dims):
        return
    layout = lay_out(weights, Roles((), dims), {})
    if (skipped := layout.sort(weights.variable).values.ravel() == 0).any():
        where = f": {where_text(layout, skipped)}" * (len(dims) == 1)
        yield (
            f"Only {int((~skipped).sum()):,} of the {len(skipped):,} points were tested, and the "
            "conclusions are about these alone. The others had no data or a weight of 0 and were "
            f"left out{where}."
        )
    for dim in roles.dim:
        labels = layout.labels(dim)
        if (at := np.flatnonzero(breaks(labels))).size:
            jumps = listing(
                (f"{label_text(labels[i])} to {label_text(labels[i + 1])}" for i in at), 3
            )
            yield f"The grid of {dim} has a break from {jumps}; what lies within it was not tested."
    positive, kind = weights.values[weights.values > 0], result.attrs.get("weighting")
    uneven_grid = any(np.ptp(widths(layout.labels(dim))) > 1e-6 for dim in roles.dim)
    if result.attrs["statistic"] != "supremum" and positive.size:
        if (
            np.ptp(positive) > 1e-6 * positive.max()
            and (kind != "width" or uneven_grid)
            and kind != "equal"
        ):
            how = {"width": "by the width that each stands for", "given": "by given weights"}.get(
                str(kind), "unequally"
            )
            yield f"Points were weighted {how}."
        elif uneven_grid:
            yield "All points had equal weight, although the grid is uneven."


def question(result: xr.Dataset) -> list[str]:
    """Whatever makes the question other than whether independent groups' means are equal."""
    lines = [*lines_of(result, "preparation"), *_model_sentences(result)]
    roles = stored_roles(result)
    if joint := [dim for dim in roles.components if dim not in _conditions(result)]:
        lines.append(
            f"All labels of {listing(joint)} were tested jointly, so a rejection does not say "
            "which of them differ."
        )
    if roles.across:
        lines.append(f"Each {listing(roles.across)} had its own hypotheses, all in one family.")
    if result["null_value"].any():
        lines.append(f"The contrasts were tested against {_null_value(result)}, not against 0.")
    return [*lines, *_domain_sentences(result)]


def _assumption(result: xr.Dataset) -> str:
    if result.attrs["method"] not in ("fmax", "gpf"):
        return ""
    return (
        f"The {_METHODS[result.attrs['method']]} assumes that the groups have equal covariances. "
        "If they do not, its error rate can be far above the nominal one."
    )


def conclusions(result: xr.Dataset) -> list[str]:
    """Which groups differ, in plain sentences."""
    table, attrs, rows = summary(result), result.attrs, block_rows(result)
    cells, spelled, against_zero = (
        cell_names(result),
        full_names(result),
        not result["null_value"].any(),
    )
    pairs = {name: pair_in(block) if against_zero else None for name, block in rows.items()}

    def subject(key: Hashable) -> str:
        name, *channel = key if isinstance(key, tuple) else (key,)
        pair = pairs.get(name)
        text = f"{cells[pair[1]]} and {cells[pair[0]]}" if pair else spelled.get(name, name)
        return str(text) + (f" in {label_text(tuple(channel))}" if channel else "")

    def sentence(keys: pd.Index) -> str:
        return "; ".join(map(subject, keys[:20])) + (
            f"; and {len(keys) - 20:,} more." if len(keys) > 20 else "."
        )

    what = f"slopes on {attrs['slope']}" if attrs.get("slope") else "mean curves"
    what = "adjusted " * bool(attrs.get("covariates")) + what
    sums = np.concatenate([block.reshape(len(block), -1).sum(1) for block in rows.values()])
    if all(pairs.values()):
        claim, doubt = f"the {what} differ between", "of a difference between"
    elif against_zero and np.allclose(sums, 0):
        claim, doubt = f"the {what} differ for", "of a difference for"
    else:
        single = all(np.count_nonzero(block) == 1 and block.sum() == 1 for block in rows.values())
        claim = (
            f"{'the' if single else 'these contrasts of the'} {what} differ from "
            f"{_null_value(result)}" + " for" * single
        )
        doubt = f"of a difference from {_null_value(result)} for"
    level = "nominal " * bool(_assumption(result)) + (
        "family-wise error rate" if attrs["family_size"] > 1 else "level"
    )
    start, lines = f"At a {level} of {100 * attrs['alpha']:g}%", []
    found, kept = table.index[table["reject"]], table.index[~table["reject"]]
    if len(found):
        lines.append(f"{start}, {claim}: {sentence(found)}")
    if len(kept):
        if not len(found) and what != "mean curves":
            doubt = doubt.replace("difference", f"difference in the {what}")
        lines.append(f"{'No' if len(found) else start + ', no'} evidence {doubt}: {sentence(kept)}")
    close = table.index[(table["pvalue"] - attrs["alpha"]).abs() < 2 * table["pvalue_error"]]
    if len(close):
        lines.append(
            f"Close enough to alpha that another seed may decide otherwise: {sentence(close)} "
            "More replicates settle it."
        )
    return lines + list(filter(None, [_assumption(result)]))


def _statistic_sentences(result: xr.Dataset) -> str:
    attrs = result.attrs
    text = f"The test used {STATISTICS[attrs['statistic']].description}"
    if (
        "model_root" in result
        or attrs.get("covariates")
        or attrs.get("slope")
        or "subject" in attrs
    ):
        robust = (
            "cluster-robust (CR2)" if "subject" in attrs else "heteroscedasticity-consistent (HC2)"
        )
        text += f", from a linear model at each point with {robust} variances"
    text += ", and does not assume equal covariances. "
    if "threshold" in result:
        values = listing((f"{value:.4g}" for value in np.unique(result["threshold"])), 5)
        text += f"Clusters were formed where that statistic exceeded {values}. "
    if "cluster" in result.data_vars:
        text += (
            "Neighbours were those on the grid"
            + " and in a given adjacency" * ("adjacency" in attrs)
            + ". "
        )
    return text


def methods_paragraph(result: xr.Dataset) -> str:
    """For the methods section of a paper."""
    attrs, method = result.attrs, result.attrs["method"]
    data, *cells = describe_data(result)
    ours = method in ("gph", "mgph")
    extended = ours and (SAMPLERS[attrs["sampler"]].resamples or "cluster" in result.data_vars)
    text = f"The data were {data}" + f" ({'; '.join(cells)})" * bool(cells) + ". "
    text += (
        f"They were analysed with {'an extension of ' * extended}the {_METHODS[method]} "
        f"({'' if ours else 'see '}Munko et al., 2023). "
    )
    spelled = full_names(result)
    names = [spelled.get(name, name) for name in map(str, result["hypothesis"].values)]
    text += (
        f"The {'hypotheses were' if len(names) > 1 else 'hypothesis was'}: {'; '.join(names[:8])}"
    )
    text += f"; and {len(names) - 8} more. " if len(names) > 8 else ". "
    text += "".join(f"{line} " for line in question(result))
    text += _statistic_sentences(result) if ours else f"{_assumption(result)} ".lstrip()
    if method == "cafb":
        text += "It used 30 random projections. "
    else:
        text += f"P-values come from {attrs['n_resamples']:,} replicates of the {_sampler(result)}"
        if "cell_sampler" in result and (result["cell_sampler"].values == "large-cell").any():
            text += (
                ", with a Wilson-Hilferty approximation to the variance in cells of at least 100 "
                "curves"
            )
        text += ". "
    if attrs["family_size"] > 1:
        text += (
            f"They were adjusted for {attrs['family_size']} hypotheses by the "
            f"{_ADJUSTMENTS[attrs['adjust']]}, at a nominal family-wise error rate of "
            f"{attrs['alpha']:g}. "
        )
    else:
        text += f"The nominal level was {attrs['alpha']:g}. "
    return text + f"The analysis used fdaxr {attrs['version']} with the seed {attrs['seed']}."
