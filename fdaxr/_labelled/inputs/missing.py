"""What to do about NaN: points that all curves lack, and curves that lack some points."""

from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, Notes, plural, warn
from fdaxr._graph.gaps import Gaps
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import curve_names
from fdaxr._labelled.inputs.layout import Layout, point_names


class Completeness(NamedTuple):
    """What the pass over the curves found to be missing."""

    present: Array  # (points,): False where every curve lacks a component
    incomplete: Array  # positions of the curves that lack more than that


def survey(curves: Arranged, gaps: list[Gaps], notes: Notes) -> Completeness:
    """Tell a mask from gaps."""
    layout, total = curves.layout, len(curves.values)
    if not gaps:
        return Completeness(np.ones(curves.values.shape[1], bool), np.empty(0, int))
    missing = np.zeros(curves.values.shape[1:], np.int64)
    for gap in gaps:
        missing[gap.points] += gap.missing
    masked = missing == total
    present, incomplete = ~masked.any(1), []
    for gap in gaps:
        lacked_by_all = gap.missing == gap.curves.stop - gap.curves.start
        whole_block = (lacked_by_all & ~masked[gap.points]).any()
        incomplete.append(np.r_[gap.curves] if whole_block else gap.incomplete)
    if not (filled := present.reshape(layout.size(layout.across), -1).any(1)).all():
        first = np.flatnonzero(~filled)[:1] * layout.size(layout.domain)
        raise InputError(
            f"Every curve is NaN at every point, from {point_names(layout, first)} on. "
            "Drop what holds no data."
        )
    # A mask is usual on a surface. On a curve, or in one component alone, it may be an accident.
    if len(layout.domain) == 1 or not masked[~present].all():
        warn_of_absent_points(layout, present, notes)
    return Completeness(present, np.unique(np.concatenate(incomplete)))


def warn_of_absent_points(layout: Layout, present: Array, notes: Notes) -> None:
    """Name the points that hold no data, unless that has been done."""
    absent = np.flatnonzero(~present)
    where = point_names(layout, absent)
    message = f"Left out {plural(len(absent), 'point')} missing in every curve: {where}."
    if absent.size and message not in notes:
        warn(message, notes)


def drop_incomplete(curves: Arranged, incomplete: Array, nan_policy: str, notes: Notes) -> Arranged:
    """Leave out the curves that have gaps, if the policy allows it."""
    found = f"NaN or infinity in {plural(len(incomplete), 'curve')}: "
    found += curve_names(curves.names, incomplete)
    kept = curves.without(incomplete)
    if nan_policy != "omit" or not kept.counts.any():
        ways = "nan_policy='omit' to drop them, or " * bool(kept.counts.any())
        raise InputError(
            f"{found}. Pass {ways}nan_policy='available' to let mgph use the values that are "
            "there. fdaxr.regrid fills gaps and matches grids."
        )
    warn(f"{found}. They were left out.", notes)
    return kept
