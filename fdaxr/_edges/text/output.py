"""Results as CSV and as JSON."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._edges.text import wording
from fdaxr._edges.text.naming import spreadsheet_safe
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.results.effects import each_effect_once
from fdaxr._labelled.results.equivalence import equivalence
from fdaxr._labelled.results.stretches import clusters, intervals
from fdaxr._labelled.results.summary import summary, with_hypotheses


def as_delimited(
    result: xr.Dataset, list_places: bool, margin: float | None, delimiter: str
) -> str:
    """A row for each hypothesis, each interval or cluster, or each contrast, at full precision."""
    if margin is not None:
        table = _equivalences(result, margin)
    elif list_places:
        table = clusters(result) if "cluster" in result.data_vars else intervals(result)
    else:
        table = summary(result).reset_index()
    safe = (
        table.drop(columns="pvalue_text", errors="ignore")
        .map(spreadsheet_safe)
        .rename(columns=spreadsheet_safe)
    )
    return str(safe.to_csv(sep=delimiter, index=False, lineterminator="\n"))


def _equivalences(result: xr.Dataset, margin: float) -> pd.DataFrame:
    found = equivalence(each_effect_once(with_hypotheses(result)), margin)
    table = found[["equivalent", "smallest_margin"]].reset_coords(drop=True).to_dataframe()
    return table.reset_index().assign(margin=margin)


def as_json(result: xr.Dataset, margin: float | None) -> str:
    """The options, the global decision, and the tables as lists of records."""

    def records(table: pd.DataFrame) -> object:
        return (
            table.astype(object)
            .where(table.notna() & ~table.isin([np.inf]), None)
            .to_dict("records")
        )

    options = ("version", "method", "statistic", "adjust", "alpha", "n_resamples", "seed")
    content = {name: result.attrs[name] for name in options}
    for name in ("global_statistic", "global_pvalue", "global_reject", "local_level"):
        content[name] = value if abs(value := result[name].item()) < float("inf") else None
    content["hypotheses"] = records(summary(result).reset_index())
    if "lower" in result:
        content["intervals"] = records(intervals(result))
    if "cluster" in result.data_vars:
        content["clusters"] = records(clusters(result))
    if margin is not None:
        content["equivalence"] = records(_equivalences(result, margin))
    content["sampler"] = result.attrs.get("sampler")
    content["question"] = wording.question(with_hypotheses(result))
    content["warnings"] = inherited_notes(result)
    return json.dumps(content, indent=2, default=str) + "\n"
