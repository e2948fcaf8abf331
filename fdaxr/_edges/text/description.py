"""A result for people: sentences and tables, as text or as HTML."""

import html
import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.text import wording
from fdaxr._errors import listing, plural
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.inputs.grid import label_text
from fdaxr._labelled.inputs.layout import Roles, lay_out, where_text
from fdaxr._labelled.results.datasets import is_kind, stored_roles
from fdaxr._labelled.results.effects import block_rows, each_effect_once
from fdaxr._labelled.results.equivalence import equivalence
from fdaxr._labelled.results.stretches import clusters, intervals
from fdaxr._labelled.results.summary import summary, with_hypotheses

_WIDTH, _MOST_ROWS = 80, 40
# Columns that give way, in this order, when a table is too wide.
_SPARE = ("Monte Carlo error", "points", "peak", "critical value", "direction", "effect size")


class Section(NamedTuple):
    """Sentences, and a table of text below them."""

    lines: list[str]
    table: pd.DataFrame | None = None


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def _shortened(table: pd.DataFrame, pvalues: pd.Series, most: int) -> Section:
    """The most significant rows of a long table, in their order."""
    if len(table) <= most:
        return Section([], table)
    kept = np.sort(np.argsort(pvalues.to_numpy(), kind="stable")[:most])
    return Section([f"The {most} smallest p-values of {len(table):,}:"], table.iloc[kept])


def decisions(result: xr.Dataset, most: int = _MOST_ROWS) -> Section:
    """The summary as text."""
    table = summary(result)
    shown = (
        table.index.to_frame(index=False)
        .replace({"hypothesis": table.names} if table.names else {})
        .map(label_text)
    )
    shown["statistic"] = [f"{value:#.5g}".rstrip(".") for value in table["statistic"]]
    shown["critical value"] = [f"{value:#.4g}".rstrip(".") for value in table["critical_value"]]
    shown["adjusted p" if "hypothesis" in shown else "p"] = table["pvalue_text"].to_numpy()
    if result.attrs["n_resamples"]:
        errors = zip(table["pvalue"], table["pvalue_error"], strict=True)
        shown["Monte Carlo error"] = [f"{error:.2g}" if p else "" for p, error in errors]
    shown["decision"] = np.where(table["reject"], "differs", "no evidence")
    return _shortened(shown, table["pvalue"], most)


def places(result: xr.Dataset, most: int = _MOST_ROWS) -> Section | None:
    """Where the curves differ, if the statistic can say."""
    if "lower" in result:
        table, title = intervals(each_effect_once(result)), ["Where they differ:"]
        none = (
            "There is no evidence of a difference at any single point. That does not show that the "
            "curves are equal."
        )
    elif "cluster" in result.data_vars:
        table = clusters(each_effect_once(result))
        others = int((table["pvalue"] > result.attrs["alpha"]).sum())
        table = table[table["pvalue"] <= result.attrs["alpha"]]
        title = [
            "Significant clusters"
            + f" ({others:,} more are not)" * bool(others)
            + ". A cluster's p-value does not say where within it the curves differ."
        ]
        none = "No cluster is significant. That does not show that the curves are equal."
    else:
        return None
    if table.empty:
        return Section([none])
    table = pd.DataFrame(table)
    shown = table.assign(pvalue=table["pvalue_text"]).drop(columns="pvalue_text")
    if (
        shown.groupby("hypothesis")["contrast"].nunique().max() == 1
        and len(block_rows(result)) == each_effect_once(result).sizes["contrast"]
    ):
        shown["hypothesis"] = shown.pop("contrast")
    for name in {"estimate", "effect_size", "mass"}.intersection(shown):
        shown[name] = [
            f"{value:.4g}"
            if abs(value) < 1e4
            else f"{value:.0f}"
            if abs(value) < 1e9
            else f"{value:.3g}"
            for value in shown[name]
        ]
    for name in [name for name in shown if name.startswith("members_")]:
        dim = name.removeprefix("members_")
        shown[dim] = [listing(members.split(", "), 4) for members in shown.pop(name)]
        shown = shown.drop(columns=[f"start_{dim}", f"end_{dim}"])
    shown = (
        shown.astype(object)
        .map(label_text)
        .rename(columns={"effect_size": "effect size", "pvalue": "adjusted p"})
    )
    short = _shortened(shown, table["pvalue"], most)
    return Section(title + short.lines, short.table)


def equivalences(result: xr.Dataset, margin: float) -> Section:
    """Which contrasts lie within a margin, and where."""
    found, rows = equivalence(each_effect_once(result), margin), []
    domain = stored_roles(result).dim
    layout = lay_out(found, Roles((), domain), {})
    table = found[["smallest_margin", "equivalent"]].reset_coords(drop=True).to_dataframe()
    within = found["within"].transpose(*table.index.names, *domain).values.reshape(len(table), -1)
    for equivalent, at in zip(table["equivalent"], within, strict=True):
        partly = (
            where_text(layout, at)
            if at.any() and len(domain) == 1
            else plural(int(at.sum()), "point")
        )
        rows.append("all tested points" if equivalent else partly if at.any() else "no point")
    shown = table.index.to_frame(index=False).map(label_text)
    shown["smallest margin"] = [f"{value:.4g}" for value in table["smallest_margin"]]
    shown["equivalent"], shown["shown within at"] = (
        np.where(table["equivalent"], "yes", "not shown"),
        rows,
    )
    return Section(
        [f"Equivalence within a margin of {margin:g} on either side, by the simultaneous bands:"],
        shown,
    )


def sections(result: xr.Dataset, margin: float | None = None) -> list[Section]:
    """All that the command prints."""
    if is_kind(result, "power"):
        rates = summary(result).filter(regex="^power(_any|_all)?$").map("{:.3f}".format)
        line = (
            f"Power from {result.attrs['n_simulations']:,} simulations, at alpha = "
            f"{result.attrs['alpha']:g}:"
        )
        return [Section([line], rates.reset_index().map(label_text))]
    if is_kind(result, "covariance"):
        return [Section(["Tests of equal covariances, each on its own:"], decisions(result).table)]
    result = with_hypotheses(result).drop_vars("null_distribution", errors="ignore").compute()
    found = [
        Section([wording.headline(result)]),
        Section(wording.question(result)),
        decisions(result),
        Section(wording.conclusions(result)),
        places(result),
        None if margin is None else equivalences(result, margin),
    ]
    return [
        section for section in found if section and (section.lines or section.table is not None)
    ]


def _aligned(table: pd.DataFrame) -> str:
    """Within 80 columns. Spare columns go first; then the first gets lines of its own."""

    def widths(table: pd.DataFrame) -> list[int]:
        return [max(len(str(name)), *map(len, column)) for name, column in table.items()]

    def too_wide(table: pd.DataFrame) -> bool:
        return sum(widths(table)) + 2 * (len(table.columns) - 1) > _WIDTH

    spare = [name for word in _SPARE for name in table if name == word or name.endswith(f"_{word}")]
    names = [name for name in ("hypothesis", "contrast") if name in table]
    stacked = too_wide(table.drop(columns=spare[:-2])) and bool(names)
    titles = table[names].agg(": ".join, axis=1).tolist() if stacked else []
    table = (
        table.drop(columns=names).assign(**{"": ""})[["", *table.columns.drop(names)]]
        if stacked
        else table
    )
    while too_wide(table) and spare:
        table = table.drop(columns=spare.pop(0))
    first, *rest = widths(table)
    rows = [list(map(str, table.columns)), *table.to_numpy().tolist()]
    header, *lines = (
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], rest)]) for row in rows
    )
    for i, title in enumerate(titles):
        if titles[i - 1] != title or not i:
            lines[i] = f"{textwrap.fill(title, _WIDTH)}\n{lines[i]}"
    return "\n".join([header, *lines])


def _wrapped(sentence: str) -> str:
    """A long conclusion breaks after its error rate, which keeps the claim in one piece."""
    clauses = re.split(r"(?<=%,) ", sentence, maxsplit=1) if len(sentence) > _WIDTH else [sentence]
    return "\n".join(textwrap.fill(clause, _WIDTH, break_on_hyphens=False) for clause in clauses)


def as_text(parts: list[Section]) -> str:
    """For a terminal."""
    blocks = (
        [
            *(_wrapped(line) for line in lines),
            *([] if table is None else [_aligned(table)]),
        ]
        for lines, table in parts
    )
    return printable("\n\n".join(map("\n".join, blocks)))


class Description(str):
    """Text that shows as itself in a terminal, and as HTML in a notebook."""

    parts: Sequence[Section] = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        pieces = []
        for lines, table in self.parts:
            pieces += [f"<p>{html.escape(line)}</p>" for line in lines]
            pieces += [] if table is None else [table.to_html(index=False, border=0)]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def describe(result: xr.Dataset) -> str:
    """Say what a test found, as the command does.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph`, `gph`, `fanova`, `equal_covariance` or `power`. A lazy result is computed.

    Returns
    -------
    str
        The question, the decisions, where the curves differ, and any warnings. A notebook shows
        it as HTML, as it does ``result.fda``.

    Examples
    --------
    >>> import fdaxr
    >>> print(fdaxr.describe(fdaxr.mgph(fdaxr.simulate.demo(), rng=1)))
    mGPH test, integral statistic, ...
    No evidence of a difference between: A and B.
    """
    parts = sections(result)
    if notes := inherited_notes(result):
        parts.append(Section([f"Warning: {line}" for line in notes]))
    text = Description(as_text(parts))
    text.parts = parts
    return text
