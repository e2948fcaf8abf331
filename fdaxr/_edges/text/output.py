"""Results as a table for people, as CSV and as JSON."""

import json
import re
import textwrap
from typing import Any

import pandas as pd
import xarray as xr

from fdaxr._edges.text import wording
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.results.stretches import intervals
from fdaxr._labelled.results.summary import summary, with_hypotheses


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def _aligned(table: pd.DataFrame) -> str:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join(lines)


def as_table(result: xr.Dataset) -> str:
    """The decisions, the same in words, and where the curves differ."""
    result = with_hypotheses(result)
    sentences = "\n".join(textwrap.fill(line, 96) for line in wording.conclusions(result))
    parts = [wording.headline(result), _aligned(wording.decision_table(result)), sentences]
    if "lower" in result:
        where = wording.interval_table(result)
        parts.append(
            "No single point differs." if where.empty else f"Where they differ:\n{_aligned(where)}"
        )
    return printable("\n\n".join(parts)) + "\n"


def as_csv(result: xr.Dataset, list_intervals: bool) -> str:
    """A row for each hypothesis, or for each interval, at full precision."""
    table = intervals(result) if list_intervals else summary(result).reset_index()
    safe = (
        table.drop(columns="pvalue_text")
        .map(wording.spreadsheet_safe)
        .rename(columns=wording.spreadsheet_safe)
    )
    return str(safe.to_csv(index=False, lineterminator="\n"))


def as_json(result: xr.Dataset) -> str:
    """The options, the global decision, and the tables as lists of records."""

    def records(table: pd.DataFrame) -> Any:
        return table.astype(object).where(table.notna(), None).to_dict("records")

    options = ("version", "method", "statistic", "adjust", "alpha", "n_resamples", "seed")
    content = {name: result.attrs[name] for name in options}
    for name in ("global_statistic", "global_pvalue", "global_reject", "local_level"):
        content[name] = value if abs(value := result[name].item()) < float("inf") else None
    content["hypotheses"] = records(summary(result).reset_index())
    if "lower" in result:
        content["intervals"] = records(intervals(result))
    content["warnings"] = inherited_notes(result)
    return json.dumps(content, indent=2, default=str) + "\n"
