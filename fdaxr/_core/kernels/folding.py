"""The reduce stage inside a kernel: each point's statistic goes straight into a running total."""

from typing import NamedTuple

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import inline
from fdaxr._core.kernels.simd import Lanes, get, put

# How the points that share a slot are joined. To be kept, a point has a slot of its own, and the
# statistic of a hypothesis of one row carries the sign of its estimate.
SUM, MAX, KEEP = 0, 1, 2


class Sink(NamedTuple):
    """Where the statistic at some points goes."""

    weight: Array  # (points,)
    slot: Array  # (points,): a channel, or under KEEP a point of the whole domain
    fold: int

    def cut(self, points: slice | Array) -> "Sink":
        """For some of the points. Copies are writable, which saves compiling a second time."""
        return Sink(self.weight[points].copy(), self.slot[points].copy(), self.fold)


@inline
def joined(a: Lanes, b: Lanes, sink: Sink) -> Lanes:
    """Two weighted values of one slot as one."""
    return max(a, b) if sink.fold == MAX else a + b


@inline
def fold_term(term: Lanes, t: int, sink: Sink, total: Array, row: int) -> None:
    """Fold a weighted value into the slot of point t in `total` (hypotheses, slots, LANES)."""
    at = (row, sink.slot[t])
    if sink.fold == KEEP:
        put(total, at, term)
    elif sink.fold == MAX:
        put(total, at, max(get(total, at), term))
    else:
        put(total, at, get(total, at) + term)


@inline
def fold_in(value: Lanes, t: int, sink: Sink, total: Array, row: int) -> None:
    """Weigh the value at point t, and fold it in."""
    fold_term(sink.weight[t] * value, t, sink, total, row)


@inline
def run_end(sink: Sink, first: int, stop: int) -> int:
    """The end of the points from `first` on that share its slot, or `stop`."""
    end = first + 1
    while end < stop and sink.slot[end] == sink.slot[first]:
        end += 1
    return end
