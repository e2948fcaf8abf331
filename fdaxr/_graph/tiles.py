"""What a fit keeps for the sampler, in tiles of points; and the factors as one array to store."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._errors import InputError
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits
from fdaxr._graph.tasks import BigArray, Graph, TaskRef, take_off_cluster


@dataclass(frozen=True)
class Tiles:
    """Material for a sampler."""

    spans: list[slice]  # of the points
    parts: list[Any]  # for each span the material, or a handle to it on a worker
    size: float  # bytes in all

    @property
    def local(self) -> bool:
        """Whether the parts are in this process."""
        return not isinstance(self.parts[0], TaskRef)

    def graph(self) -> Graph:
        """For light work on the parts, where they are."""
        return Graph(local=self.local, tiny=self.local and self.size < 2**22)

    def lasting(self) -> "Tiles":
        """Tiles that outlive the cluster, unless they are huge."""
        return self if self.local else replace(self, parts=take_off_cluster(self.parts, self.size))


class StoredFactor(NamedTuple):
    """All cells' factors in one array."""

    array: BigArray  # (modes of all cells, points, components)
    first_mode: Array  # (cells,)
    modes: Array  # (cells,)


def stack(factors: Tiles, modes: Array, components: int) -> StoredFactor:
    """A NumPy array, or a Dask array if the tiles were made on a cluster."""
    array: BigArray
    if factors.local:
        array = np.concatenate([_stack(tile, components) for tile in factors.parts], axis=1)
    else:
        graph = Graph(lazy=True)
        parts = [graph.add(_stack, graph.put(tile), components) for tile in factors.lasting().parts]
        widths = tuple(at.stop - at.start for at in factors.spans)
        array = graph.array(parts, ((int(modes.sum()),), widths, (components,)), np.float32)
    return StoredFactor(array, modes.cumsum() - modes, modes)


def unstack(stored: StoredFactor, varies: Array, size: int, progress: Progress) -> Tiles:
    """The inverse of `stack`, with `size` points in a tile.

    `varies` (cells, points, components) says where the factor has length 1, and not 0.
    """
    array, local = stored.array, isinstance(stored.array, np.ndarray)
    way_out = "Select fewer points, or use a cluster with more memory."
    ensure_fits(array.nbytes, "The moments' factor", way_out, place="here" if local else "cluster")
    graph = Graph(local=local, tiny=local)
    tiles = [
        graph.add(
            _unstack, block, stored.first_mode, stored.modes, graph.put(varies[:, at]), step=True
        )
        for block, at in zip(
            graph.blocks(array, {1: size}), spans(array.shape[1], size), strict=True
        )
    ]
    kept = graph.run([], progress, "Reading moments", keep=tiles).kept
    return Tiles(spans(array.shape[1], size), kept, array.nbytes)


def _stack(tile: list[Array], components: int) -> Array:
    joined = np.concatenate(tile)
    return joined.reshape(len(joined), -1, components)


def _unstack(block: Array, first: Array, modes: Array, varies: Array) -> list[Array]:
    flat, factors = np.asarray(block, np.float32).reshape(len(block), -1), []
    for start, count, used in zip(first, modes, varies.reshape(len(modes), -1), strict=True):
        factors.append(np.where(used, flat[start : start + count], np.float32(0)))
        if not (np.abs(np.einsum("qt,qt->t", factors[-1], factors[-1]) - used) < 0.05).all():
            raise InputError(
                "The moments' factor no longer fits their variances, as after interpolation or "
                "filling. Do that to the curves, and start again from them."
            )
    return factors
