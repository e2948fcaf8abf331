"""Put observations that come in any order, or curves on many grids, onto one grid."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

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

    def __init__(self, components: int, request: Request, expected_rows: int = 0) -> None:
        self._components, self._request = components, request
        self._curve, self._point, self._values = (
            Spool(request.scratch, expected_rows) for _ in range(3)
        )
        self._rows: list[Sequence[int]] = []
        self._first_curve: list[Array] = []

    def append(self, curve: Array, point: Array, values: Array, rows: Sequence[int]) -> None:
        """`values` is (observations, components). `rows` increase."""
        self._curve.append(curve)
        self._point.append(point)
        self._values.append(values)
        unbroken = range(rows[0], rows[-1] + 1)
        self._rows.append(unbroken if len(unbroken) == len(rows) else rows)
        self._first_curve.append(point[curve == 0])

    def _row(self, observation: int) -> int:
        return next(itertools.islice(itertools.chain(*self._rows), observation, None))

    def first_row(self, point: int) -> int:
        """Where a time was first written."""
        return self._row((self._point.array()[:] == point).argmax())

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
        shape, count = (curves, len(times), self._components), self._values.rows
        size = 8 * np.prod(shape, dtype=float)
        if size > 2**28 and curves * len(times) > 10 * count:
            raise TooLargeError(
                f"The {curves:,} curves have {len(times):,} different time points, so on one grid "
                f"they would take {size / 1e9:.1f} GB, nearly all of it NaN. Interpolate them "
                f"while reading, with {option('regrid', 'N')} or cycle=True (--cycle)."
            )
        check_size(size, f"The union of the curves' {len(times):,} time points", request)
        check_values_fit(size / 8, "These curves", request)
        return as_array(self._placed(point, times, curves, name).reshape(shape)), written._replace(
            points=times
        )

    def _placed(
        self, point: Array, times: pd.Index, curves: int, name: Callable[[int], str]
    ) -> Any:
        """The values, as (curves * points, components)."""
        curve, written_point, values = (
            self._curve.array(),
            self._point.array(),
            self._values.array(),
        )
        count, size, scratch = self._values.rows, curves * len(times), self._request.scratch

        def places(at: slice) -> Array:
            return np.asarray(curve[at] * np.int64(len(times)) + point.take(written_point[at]))

        if count == size and all(
            np.array_equal(places(at), np.arange(at.start, at.stop)) for at in spans(count, 2**16)
        ):
            return values
        out = full((size, self._components), values.dtype.type(np.nan), scratch)
        taken = full((size, 1), np.int32(-1), scratch)
        for at in spans(count, _STEP):
            place, number = places(at), np.arange(at.stop - at.start, dtype=np.int32)
            earlier = taken[place, 0] >= 0
            taken[place, 0] = number
            if earlier.any() or (taken[place, 0] != number).any():
                i = (earlier | pd.Index(place).duplicated()).argmax()
                who, time = divmod(place[i], len(times))
                raise _repeated(self._row(at.start + i), times[time], name(who))
            out[place] = values[at]
        return out

    def _interpolated(
        self, point: Array, union: Axis, curves: int, name: Callable[[int], str]
    ) -> tuple[BigArray, Axis]:
        request, count = self._request, self._values.rows
        if not is_ordered(union.points):
            raise InputError("The times are text, so nothing lies between them. Give them numbers.")
        ensure_fits(
            56.0 * count * self._components,
            "Interpolating these curves",
            "Convert a part at a time.",
        )
        curve, values = self._curve.array()[:], self._values.array()[:]
        point = point[self._point.array()[:]]
        order = np.lexsort((point, curve))
        curve, point, values = curve[order], point[order], values[order]
        if (again := np.flatnonzero((np.diff(curve) == 0) & (np.diff(point) == 0))).size:
            i = again[0] + 1
            raise _repeated(self._row(order[i]), union.points[point[i]], name(curve[i]))
        parts = [
            slice(*ends)
            for ends in itertools.pairwise(np.searchsorted(curve, np.arange(curves + 1)))
        ]
        known = [point[at][~np.isnan(values[at]).any(1)] for at in parts]
        start, stop = max(p[0] for p in known if len(p)), min(p[-1] for p in known if len(p)) + 1
        grid = new_grid(union.points, slice(start, stop), request.regrid, cycle=request.cycle)
        spool, piece = Spool(request.scratch), pieces_of(grid.source)

        def on_the_grid(part: slice) -> Array:
            source, pieces = grid.source[point[part]], piece[point[part]]
            return interpolate(values[part].T, source, grid.target, request.cycle, False, pieces).T

        for at in spans(curves, 256):
            spool.append(np.stack([on_the_grid(part) for part in parts[at]]))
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
