"""The curves as rows of the linear model, on a scale that keeps their squares in range."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.fit.terms import Gathering, Roster, Rows, Terms, make_rows
from fdaxr._core.kernels.gathering import add_curves


class Scale(NamedTuple):
    """The model is fitted to (y - origin) / unit. Both are (points, components)."""

    origin: Array
    unit: Array  # powers of two

    @classmethod
    def of(cls, curves: Array) -> "Scale":
        """From some of the curves (curves, points, components)."""
        finite = np.isfinite(curves)
        values = np.where(finite, curves, 0).astype(np.float64)
        origin = (values / np.maximum(finite.sum(0), 1)).sum(0)
        size = np.where(finite, np.abs(values - origin), 0).max(0)
        return cls(origin, np.ldexp(1.0, np.frexp(np.where(size > 0, size, np.abs(origin)))[1] - 1))

    def cut(self, points: slice | Array) -> "Scale":
        """At some points."""
        return Scale(self.origin[points], self.unit[points])


@dataclass
class RowSums:
    """Flat rows (rows, points, components) that curves are being added to."""

    values: Array
    squares: Array  # (points, components): of all the curves
    scale: Scale

    @classmethod
    def empty(cls, rows: int, scale: Scale) -> "RowSums":
        """Before the first curve."""
        return cls(np.zeros((rows, *scale.unit.shape)), np.zeros(scale.unit.shape), scale)

    def add(self, curves: Array, gathering: Gathering) -> None:
        """Add curves, in place."""
        flat = np.require(
            curves, np.float32 if curves.dtype == np.float32 else np.float64, ["C", "W"]
        )
        self.values, self.squares = (
            np.require(a, None, ["C", "W"]) for a in (self.values, self.squares)
        )
        add_curves(
            flat.reshape(len(curves), -1),
            self.scale.origin.flatten(),
            1 / self.scale.unit.ravel(),
            np.require(gathering.row, None, ["C", "W"]),
            np.require(gathering.coefficient, None, ["C", "W"]),
            self.values.reshape(len(self.values), -1),
            self.squares.reshape(-1),
        )

    def cut(self, points: slice) -> "RowSums":
        """At some points."""
        return RowSums(self.values[:, points], self.squares[points], self.scale.cut(points))


@dataclass(frozen=True)
class Pattern:
    """Points at which the same curves have values."""

    points: Array  # within their tile
    rows: Rows
    values: Array  # (units, rows, points, components)
    squares: Array  # (points, components)


def patterns(sums: RowSums, rows: Rows | None, terms: Terms, roster: Roster) -> Iterator[Pattern]:
    """A tile's patterns. Without `rows`, the sums are the curves themselves, with their gaps."""
    _, points, components = sums.values.shape
    if rows is not None:
        values = np.ascontiguousarray(sums.values).reshape(*rows.cell.shape, points, components)
        yield Pattern(np.arange(points), rows, values, sums.squares)
        return
    there = np.isfinite(sums.values).all(2).T & (terms.cell >= 0)
    alike: dict[bytes, list[int]] = {}
    for point, packed in enumerate(np.packbits(there, 1)):
        alike.setdefault(packed.tobytes(), []).append(point)
    for at in map(np.array, alike.values()):
        if there[at[0]].any():
            found, gathering = make_rows(terms.only(there[at[0]]), roster, buckets=False)
            shape = (len(at), components)
            part = RowSums.empty(found.cell.size, Scale(np.zeros(shape), np.ones(shape)))
            part.add(sums.values[:, at], gathering)
            yield Pattern(at, found, part.values.reshape(*found.cell.shape, *shape), part.squares)
