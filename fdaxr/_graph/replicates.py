"""Null distributions as Dask graphs, chunked along `replicate`."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import dask.array as da
import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._core.bootstrap import draw_statistics, settle_ties
from fdaxr._core.kernels.folding import KEEP, SUM
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.multiplicity import check_finite
from fdaxr._core.samplers import SAMPLER_VERSION, SAMPLERS
from fdaxr._core.samplers.definition import Batch, Plan, Tile
from fdaxr._core.statistics import STATISTICS
from fdaxr._graph.cache import Cache, digest
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits, thread_count
from fdaxr._graph.tasks import BigArray, Graph, TaskRef
from fdaxr._graph.tiles import Tiles


class Form(NamedTuple):
    """What an array will be like."""

    shape: tuple[int, ...]
    dtype: type = np.float64


@dataclass(frozen=True)
class Replicates:
    """A null distribution (replicates, columns) that is yet to be drawn."""

    graph: Graph
    chunks: list[TaskRef]
    sizes: tuple[int, ...]
    columns: int
    dtype: type
    cached: int = 0

    def compute(self, progress: Progress) -> Array:
        """Draw it."""
        return _join(self.graph.run(self.chunks, progress, "Drawing replicates").fetched)

    def lazy(
        self, rule: Callable[[Array], Mapping[str, BigArray]], forms: Mapping[str, Form]
    ) -> tuple[da.Array, dict[str, BigArray]]:
        """Dask arrays of it, and of the arrays that `rule` makes of it."""
        graph = self.graph
        null = graph.array(self.chunks, (self.sizes, (self.columns,)), self.dtype)
        found = graph.add(_apply, graph.put(rule), self.chunks)
        return null, {
            name: graph.array([graph.add(operator.getitem, found, name)], tuple(zip(shape)), dtype)
            for name, (shape, dtype) in forms.items()
        }


@dataclass(frozen=True)
class Order:
    """Which replicates are wanted, and how."""

    seed: int
    replicates: int
    batch: int | None = None
    cache: Cache | None = None
    lazy: bool = False


def _join(chunks: Sequence[Array]) -> Array:
    # Decisions sort one hypothesis at a time, so columns are made contiguous.
    out = np.empty((sum(map(len, chunks)), chunks[0].shape[1]), chunks[0].dtype, order="F")
    return np.concatenate(chunks, out=out)


def _apply(rule: Callable[[Array], object], chunks: Sequence[Array]) -> object:
    return rule(_join(chunks))


def check_null_size(replicates: int, columns: int, itemsize: int = 4) -> None:
    """Refuse a null distribution that cannot be held and sorted."""
    ensure_fits(
        replicates * (2 * itemsize * columns + 64),
        f"A null distribution of {replicates:,} replicates for {columns:,} hypotheses",
        "Test fewer hypotheses (dunnett or sequential in place of tukey), or lower n_resamples.",
    )


def default_batch(replicates: int, operations: float, columns: int, unit: int = LANES) -> int:
    """Replicates in a chunk: enough to be worth a task, few enough to finish in about a second."""
    largest = min(5e10 / operations, 2**22 / columns)
    threads = thread_count() if replicates * operations > 1e8 else 1
    rounds = math.ceil(replicates / threads / largest)  # equal chunks, as many for each thread
    size = min(max(replicates / threads / rounds, 1e8 / operations), largest)
    return math.ceil(size / unit) * unit


def simple_replicates(
    resample: Callable[..., Array], inputs: object, order: Order, batch: int, columns: int
) -> Replicates:
    """Chunks ``resample(inputs, range of replicates)``, all from the same in-memory inputs."""
    graph, everything = Graph(lazy=order.lazy), range(order.replicates)
    shared, ranges = graph.put(inputs), [everything[at] for at in spans(order.replicates, batch)]
    chunks = [graph.add(resample, shared, part, step=True) for part in ranges]
    return Replicates(graph, chunks, tuple(map(len, ranges)), columns, np.float64)


def open_cache(url: str, content: object, tiles: Tiles, progress: Progress) -> Cache:
    """The cache for draws from these tiles. `content` is all else that they depend on."""
    graph = tiles.graph()
    digests = [graph.add(digest, graph.put(part), step=True) for part in tiles.parts]
    fetched = graph.run(digests, progress, "Checking the cache").fetched
    return Cache.open(url, digest((SAMPLER_VERSION, content, fetched)))


def bootstrap_replicates(
    plan: Plan, statistic: Array, outlines: Sequence[Tile], tiles: Tiles, order: Order
) -> Replicates:
    """A bootstrap in tasks over replicates and points. `outlines` are tiles without material."""
    graph, seed, cache = Graph(lazy=order.lazy), order.seed, order.cache
    fold = STATISTICS[plan.statistic].fold
    points = plan.weights.size if fold == KEEP else len(outlines[0].sink.weight)
    operations = SAMPLERS[plan.sampler].operations(plan) * points
    batch = order.batch or default_batch(
        order.replicates, operations, max(plan.columns, len(plan.draws.key) // 4)
    )
    chunks, sizes, missing, position = {}, {}, [], 0
    for start, values in cache.read(seed, order.replicates) if cache else ():
        chunks[start], sizes[start] = graph.put(values), len(values)
        missing.append(range(position, start))
        position = start + len(values)
    missing.append(range(position, order.replicates))
    cached = sum(sizes.values())

    if any(missing):
        shared, material = graph.put(plan), (tiles.lasting() if order.lazy else tiles).parts
        observed = graph.put(statistic)
        whole = [
            graph.add(_with_material, graph.put(outline), graph.put(part))
            for outline, part in zip(outlines, material, strict=True)
        ]
        groups = [whole] if fold == KEEP else [[tile] for tile in whole]
    for part in (gap[at] for gap in missing for at in spans(len(gap), batch)):
        draws = [
            graph.add(draw_statistics, shared, group, Batch(seed, part), step=True)
            for group in groups
        ]
        total = graph.fold(np.add if fold == SUM else np.maximum, draws)
        chunks[part.start] = graph.add(_finish, total, observed, shared, Batch(seed, part), cache)
        sizes[part.start] = len(part)
    starts = sorted(chunks)
    lengths = tuple(sizes[start] for start in starts)
    return Replicates(graph, [chunks[i] for i in starts], lengths, plan.columns, np.float32, cached)


def _with_material(outline: Tile, material: object) -> Tile:
    return replace(outline, material=material)


def _finish(total: Array, statistic: Array, plan: Plan, batch: Batch, cache: Cache | None) -> Array:
    values = settle_ties(total.astype(np.float32), statistic, plan, batch)
    check_finite(values, "A replicate")
    return cache.write(values, batch.seed, batch.replicates.start) if cache else values
