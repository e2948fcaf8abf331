"""Means, standard deviations and totals that stand among the curves."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fdaxr._core.arrays import Array
from fdaxr._edges.readers.cells import Cell
from fdaxr._edges.readers.request import Request
from fdaxr._errors import listing, plural, warn

_SURE = (
    "means?|averages?|avg|totals?|median|sum|st\\.? ?d\\.? ?(?:dev|ev)\\.?|std|sem|standard "
    "(?:deviation|error)|mittelwert|moyenne"
)
_DOUBTFUL = r"s\.?d\.?|s\.?e\.?|min|max|minimum|maximum|n|count|cv|var|variance|ci|range"
_SUMMARY = re.compile(rf"(.*[^a-z])?({_SURE})([^a-z].*)?")
_PERHAPS = re.compile(rf"(.*[^a-z0-9])?({_DOUBTFUL})\W*|(sd|se)[^a-z0-9]+[a-z].*")


def is_summary(cell: Cell, *, weakly: bool = False) -> bool:
    """Whether a label names a summary; `weakly`, also by a word that may be a name, such as Max."""
    text = cell.casefold() if isinstance(cell, str) else ""
    return bool(_SUMMARY.fullmatch(text) or (weakly and _PERHAPS.fullmatch(text)))


def find_summaries(labels: Mapping[str, Array], request: Request) -> Array | None:
    """Which curves are summaries of the others, if any. A large group called Total is none."""
    found = None
    for name, column in labels.items():
        if np.asarray(column[:1]).dtype != object:
            continue
        codes, words = pd.factorize(np.asarray(column, object))
        if not re.search(f"{_SURE}|sd", " ".join(map(str, words)).casefold()):
            continue
        sure = np.array([is_summary(word) or str(word).casefold() == "sd" for word in words])
        named = np.array([is_summary(word, weakly=True) for word in words])
        counts = np.bincount(codes[codes >= 0])
        # The other labels either name single curves, or are groups, each larger than a summary.
        others = counts[~named]
        if not sure.any() or not others.size or counts[named].sum() > 2 * others.sum():
            continue
        identifiers = len(others) > 2 and np.median(others) == 1
        named &= (counts == 1) | identifiers
        if not any(is_summary(word) for word in words[named]) and named.sum() == 1 and identifiers:
            named[:] = False  # SD alone may be someone's initials.
        doubtful = [
            w
            for w, kept in zip(words, sure & ~named, strict=True)
            if kept and not str(w).casefold().startswith(("total", "sd"))
        ]
        if doubtful:
            warn(
                f"Some curves have the {name!r} {listing(doubtful)}. If they are summaries of the "
                "others, remove them.",
                request.warnings,
            )
        if named.any():
            rows = np.append(named, False)[codes]
            found = rows if found is None else found | rows
            warn(
                f"Left out {plural(int(rows.sum()), 'curve')} called {listing(words[named])}, as "
                "summaries of the others. If they are data, rename them.",
                request.warnings,
            )
    return found
