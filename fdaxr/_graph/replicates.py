"""Null distributions as Dask graphs, chunked along `replicate`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdaxr._core import bootstrap
from fdaxr._core.arrays import Array, spans
from fdaxr._core.bootstrap import Plan, Tile
from fdaxr._core.kernels.quadratic import COMBINE
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.kernels.wishart import SAMPLER_VERSION
from fdaxr._graph.cache import Cache, digest
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.scan import Factors
from fdaxr._graph.tasks import Graph, TaskRef


@dataclass(frozen=True)
class Replicates:
    """A null distribution (replicates, columns) that is yet to be drawn."""

    graph: Graph
    chunks: list[TaskRef]
    sizes: tuple[int, ...]
    columns: int
    dtype: type

    def compute(self, progress: Progress) -> Array:
        """Draw it."""
        return _join(self.graph.run(self.chunks, progress, "Drawing replicates")[0])

    def lazy(
        self, conclude: Callable[[Array], Any], fields: Mapping[str, tuple[tuple[int, ...], type]]
    ) -> tuple[Any, dict[str, Any]]:
        """Dask arrays of it, and of the `fields` (shape, type) of what `conclude` makes of it."""
        graph = self.graph
        null = graph.array(self.chunks, (self.sizes, (self.columns,)), self.dtype)
        outcome = graph.add(_conclude, graph.put(conclude), self.chunks)
        return null, {
            name: graph.array([graph.add(getattr, outcome, name)], tuple(zip(shape)), dtype)
            for name, (shape, dtype) in fields.items()
        }


def _join(chunks: Sequence[Array]) -> Array:
    # Decisions sort one hypothesis at a time, so columns are made contiguous.
    out = np.empty((sum(map(len, chunks)), chunks[0].shape[1]), chunks[0].dtype, order="F")
    return np.concatenate(chunks, out=out)


def _conclude(conclude: Callable[[Array], Any], chunks: Sequence[Array]) -> Any:
    return conclude(_join(chunks))


def check_null_size(replicates: int, columns: int, itemsize: int = 4) -> None:
    """Refuse a null distribution that cannot be held and sorted."""
    ensure_fits(
        replicates * (2 * itemsize * columns + 64),
        f"A null distribution of {replicates:,} replicates for {columns:,} hypotheses",
        "Test fewer hypotheses (dunnett or sequential in place of tukey), or lower n_resamples.",
    )


def default_batch(replicates: int, operations: float, columns: int, unit: int = LANES) -> int:
    """Replicates in a chunk: enough to be worth a task, few enough to finish in about a second."""
    threads, largest = thread_count(), min(5e10 / operations, 2**22 / columns)
    rounds = math.ceil(replicates / threads / largest)  # equal chunks, as many for each thread
    size = min(max(replicates / threads / rounds, 1e8 / operations), largest)
    return math.ceil(size / unit) * unit


def simple_replicates(
    draw: Callable[..., Array], inputs: Any, replicates: int, batch: int, columns: int
) -> Replicates:
    """Chunks ``draw(inputs, range of replicates)``, all from the same in-memory inputs."""
    graph = Graph()
    shared, ranges = graph.put(inputs), [range(s.start, s.stop) for s in spans(replicates, batch)]
    chunks = [graph.add(draw, shared, part, step=True) for part in ranges]
    return Replicates(graph, chunks, tuple(map(len, ranges)), columns, np.float64)


def open_cache(url: str, content: Any, factors: Factors, progress: Progress) -> Cache:
    """The cache for draws from these factors. `content` is all else that they depend on."""
    graph = Graph(local=isinstance(factors.tiles[0], list))
    digests = [graph.add(digest, graph.put(tile), step=True) for tile in factors.tiles]
    fetched, _ = graph.run(digests, progress, "Checking the cache")
    return Cache.open(url, digest((SAMPLER_VERSION, content, fetched)))


@dataclass(frozen=True)
class Request:
    """Which replicates are wanted, and in what chunks."""

    seed: int
    replicates: int
    batch: int | None
    cache: Cache | None


def bootstrap_replicates(
    plan: Plan, tiles: Sequence[Tile], factors: Factors, request: Request
) -> tuple[Replicates, int]:
    """The parametric bootstrap, tiled over replicates and points, and how many are cached."""
    graph, seed, cache = Graph(), request.seed, request.cache
    columns = len(plan.hypotheses) * plan.channels
    operations = plan.operations(factors.modes) * len(tiles[0].weights)
    batch = request.batch or default_batch(request.replicates, operations, columns)
    chunks, sizes, gaps, position = {}, {}, [], 0
    for start, values in cache.read(seed, request.replicates) if cache else ():
        chunks[start], sizes[start] = graph.put(values), len(values)
        gaps.append(range(position, start))
        position = start + len(values)
    gaps.append(range(position, request.replicates))
    cached = sum(sizes.values())

    if any(gaps):
        shared = graph.put(plan)
        inputs = [(graph.put(t), graph.put(f)) for t, f in zip(tiles, factors.tiles, strict=True)]
    for part in (gap[at] for gap in gaps for at in spans(len(gap), batch)):
        draws = [graph.add(bootstrap.draw, shared, *own, seed, part, step=True) for own in inputs]
        total = graph.fold(COMBINE[plan.statistic], draws)
        chunks[part.start] = graph.add(_finish, total, cache, seed, part.start)
        sizes[part.start] = len(part)
    order = sorted(chunks)
    lengths = tuple(sizes[start] for start in order)
    return Replicates(graph, [chunks[i] for i in order], lengths, columns, np.float32), cached


def _finish(total: Array, cache: Cache | None, seed: int, start: int) -> Array:
    values = total.astype(np.float32)
    return cache.write(values, seed, start) if cache else values
