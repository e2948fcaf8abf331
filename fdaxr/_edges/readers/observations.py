"""Put observations that come in any order, or curves on many grids, onto one grid."""

import itertools
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdaxr._core.arrays import Array, spans
from fdaxr._edges.readers.assemble import Axis
from fdaxr._edges.readers.request import Request, check_size, check_values_fit, option
from fdaxr._edges.readers.spool import Spool, as_array, full
from fdaxr._edges.readers.times import unwrapped
from fdaxr._errors import InputError, TooLargeError
from fdaxr._graph.resources import ensure_fits
from fdaxr._graph.tasks import BigArray
from fdaxr._labelled.inputs.grid import is_ordered, label_text, pieces_of
from fdaxr._labelled.inputs.regrid import interpolate, new_grid

_STEP = 2**20  # observations that are placed at a time


class Observations:
    """Values with their curve, their time as it was written, and their row."""

    def __init__(self, components: int, request: Request) -> None:
        self._components, self._request = components, request
        self._spools = [Spool(request.scratch) for _ in range(4)]
        self._first_curve: list[Array] = []

    def append(self, curve: Array, point: Array, values: Array, rows: ArrayLike) -> None:
        """`values` is (observations, components)."""
        for spool, part in zip(self._spools, (curve, point, values, np.asarray(rows)), strict=True):
            spool.append(part)
        self._first_curve.append(point[curve == 0])

    def first_row(self, point: int) -> int:
        """Where a time was first written."""
        _, points, _, rows = (spool.array()[:] for spool in self._spools)
        return int(rows[(points == point).argmax()])

    def on_one_grid(
        self, written: Axis, curves: int, name: Callable[[int], str]
    ) -> tuple[BigArray, Axis]:
        """The union of the times, with NaN for what a curve lacks; or the grid asked for."""
        request = self._request
        point, times = written.points.factorize()
        times = unwrapped(times, pd.unique(point[np.concatenate(self._first_curve)]), request)
        if times.dtype != object:
            order = times.argsort()
            point, times = order.argsort()[point], times[order]
        if request.regrid is not None or request.cycle:
            return self._interpolated(point, written._replace(points=times), curves, name)
        shape, count = (curves, len(times), self._components), self._spools[0].rows
        size = 8 * np.prod(shape, dtype=float)
        if size > 2**28 and curves * len(times) > 10 * count:
            raise TooLargeError(
                f"The {curves:,} curves have {len(times):,} different time points, so on one grid "
                f"they would take {size / 1e9:.1f} GB, nearly all of it NaN. Interpolate them "
                f"while reading, with {option('regrid', 'N')} or cycle=True (--cycle)."
            )
        check_size(size, f"The union of the curves' {len(times):,} time points", request)
        check_values_fit(size / 8, "These curves", request)
        curve, written_point, values, rows = (spool.array() for spool in self._spools)
        out = full((curves * len(times), shape[2]), values.dtype.type(np.nan), request.scratch)
        taken = full((curves * len(times), 1), np.int32(-1), request.scratch)
        for at in spans(count, _STEP):
            place, number = (
                curve[at].astype(np.int64) * len(times) + point[written_point[at]],
                np.arange(at.stop - at.start, dtype=np.int32),
            )
            earlier = taken[place, 0] >= 0
            taken[place, 0] = number
            if earlier.any() or (taken[place, 0] != number).any():
                i = (earlier | pd.Index(place).duplicated()).argmax()
                raise _repeated(
                    rows[at][i], times[place[i] % len(times)], name(place[i] // len(times))
                )
            out[place] = values[at]
        return as_array(out.reshape(shape)), written._replace(points=times)

    def _interpolated(
        self, point: Array, union: Axis, curves: int, name: Callable[[int], str]
    ) -> tuple[BigArray, Axis]:
        request, count = self._request, self._spools[0].rows
        if not is_ordered(union.points):
            raise InputError("The times are text, so nothing lies between them. Give them numbers.")
        ensure_fits(
            56.0 * count * self._components,
            "Interpolating these curves",
            "Convert a part at a time.",
        )
        curve, written_point, values, rows = (spool.array()[:] for spool in self._spools)
        point = point[written_point]
        order = np.lexsort((point, curve))
        curve, point, values = curve[order], point[order], values[order]
        if (again := np.flatnonzero((np.diff(curve) == 0) & (np.diff(point) == 0))).size:
            i = again[0] + 1
            raise _repeated(rows[order[i]], union.points[point[i]], name(curve[i]))
        parts = [
            slice(*ends)
            for ends in itertools.pairwise(np.searchsorted(curve, np.arange(curves + 1)))
        ]
        known = [point[at][~np.isnan(values[at]).any(1)] for at in parts]
        start, stop = max(p[0] for p in known if len(p)), min(p[-1] for p in known if len(p)) + 1
        grid = new_grid(union.points, slice(start, stop), request.regrid, cycle=request.cycle)
        spool, piece = Spool(request.scratch), pieces_of(grid.source)
        for at in spans(curves, 256):
            spool.append(np.stack([
                interpolate(
 values[part].T, grid.source[point[part]], grid.target, request.cycle, False, piece[point[part]],
).T
                for part in parts[at]
            ]))  # fmt: skip
        request.steps.append(grid.sentence)
        axis = (
            Axis(grid.labels, "cycle", "%") if request.cycle else union._replace(points=grid.labels)
        )
        return as_array(spool.array()), axis


def _repeated(row: int, time: Hashable, who: str) -> InputError:
    return InputError(
        f"Row {row} repeats the time {label_text(time)} for {who}. Remove the repeat, or if it is "
        "another curve, add the column that tells them apart (a trial, a condition) to `id`."
    )
