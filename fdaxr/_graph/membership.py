"""Which cell each curve is in. Labels that are many and lazy stay on the workers."""

import collections
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import dask.array as da
import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits
from fdaxr._graph.tasks import Graph, computed

_CHUNKS_IN_A_TASK = 8


@dataclass(frozen=True)
class Membership:
    """Each curve's cell, or what it takes to find it."""

    counts: Array  # (cells,): curves that are not left out
    codes: Array | None = None  # (curves,): the cell, or -1
    # Or else:
    labels: tuple[da.Array, ...] = ()  # (curves,) for each factor
    encode: Callable[[Sequence[Array]], Array] | None = None  # some curves' labels to their cells
    dropped: Array = field(default_factory=lambda: np.empty(0, np.int64))  # positions, in order

    def of_block(self, curves: slice, labels: Sequence[Array]) -> Array:
        """The codes of some curves, given their blocks of `labels`."""
        if self.encode is None:
            return cast(Array, self.codes)[curves]
        codes = self.encode(labels)
        first, stop = np.searchsorted(self.dropped, [curves.start, curves.stop])
        codes[self.dropped[first:stop] - curves.start] = -1
        return codes

    def in_memory(self) -> Array:
        """All codes."""
        if self.codes is not None:
            return self.codes
        total = len(self.labels[0])
        what = f"The labels of {total:,} curves"
        ensure_fits(100.0 * total, what, "Use fdaxr.mgph with its default sampler.")
        return self.of_block(slice(0, total), [computed(labels) for labels in self.labels])

    def without(self, positions: Array) -> "Membership":
        """With some more curves left out."""
        if self.encode is None:
            codes = self.in_memory().copy()
            lost, codes[positions] = codes[positions], -1
            changed = replace(self, codes=codes)
        else:
            lost = self.encode([computed(labels[positions]) for labels in self.labels])
            changed = replace(self, dropped=np.union1d(self.dropped, positions))
        counts = self.counts - np.bincount(lost[lost >= 0], minlength=len(self.counts))
        return replace(changed, counts=counts)


def census(
    labels: Sequence[da.Array],
    count: Callable[..., collections.Counter[Hashable]],
    progress: Progress,
) -> collections.Counter[Hashable]:
    """The sum of ``count(chunks of the first factor, of the second, ...)`` over all chunks."""
    graph, chunks = Graph(), labels[0].chunks[0]
    blocks = [graph.blocks(factor, {0: chunks}) for factor in labels]
    parts = [
        graph.add(count, *(factor[at] for factor in blocks), step=True)
        for at in spans(len(chunks), _CHUNKS_IN_A_TASK)
    ]
    (total,) = graph.run([graph.fold(operator.add, parts, 16)], progress, "Reading labels").fetched
    return cast(collections.Counter[Hashable], total)
