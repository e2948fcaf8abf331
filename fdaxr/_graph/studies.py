"""Graphs for the covariance tests and for simulations."""

import operator
from collections.abc import Callable, Sequence

import dask.array as da
import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._core.kernels.normals import Purpose, stream_key
from fdaxr._core.other_tests import products
from fdaxr._core.population import Population
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import thread_count
from fdaxr._graph.tasks import Graph, without_scheduler


def permutation_test(
    data: products.Residuals, seed: int, replicates: int, naive: bool, progress: Progress
) -> tuple[Array, Array | None]:
    """The observed statistics on top of the permuted ones, and the Gram matrix if `naive`."""
    graph, curves, cells = Graph(), len(data.cell), data.cell.max() + 1
    shared = graph.put(data)
    batch = products.BLOCK * int(np.clip(2**20 // (curves * cells * products.BLOCK), 1, 5))
    stretches = spans(data.pairs, int(3e9 / (batch * cells * (curves + 50))))
    parts: list[range | None] = [None, *(range(replicates)[at] for at in spans(replicates, batch))]
    wanted = [
        graph.fold(
            products.combine,
            [graph.add(products.permuted, shared, seed, part, at, step=True) for at in stretches],
        )
        for part in parts
    ]
    if naive:
        stretches = spans(data.pairs, max(int(4e10 / (curves * (curves + 500))), 1024))
        grams = [graph.add(products.product_gram, shared, at, step=True) for at in stretches]
        wanted.append(graph.fold(operator.add, grams))
    results, _ = graph.run(wanted, progress, "Permuting")
    return np.concatenate(results[: len(parts)]), results[-1] if naive else None


def simulate_rejections(
    trial: Callable[[Array, int], Array],
    sizes: Sequence[Array],
    operations: float,
    seed: int,
    runs: int,
    progress: Progress,
) -> Array:
    """``trial(counts, seed)`` as (sizes, runs, ...). `operations` is its cost for each curve."""
    graph, tasks = Graph(), []
    shared = graph.put(trial)
    for counts in sizes:
        batch = int(min(1e10 / (operations * counts.sum()), runs / (2 * thread_count()), 250))
        tasks += [
            graph.add(_run_trials, shared, counts, seed, range(runs)[at], step=True)
            for at in spans(runs, batch)
        ]
    results = np.concatenate(graph.run(tasks, progress, "Simulating").fetched)
    return results.reshape(len(sizes), runs, *results.shape[1:])


def _run_trials(
    trial: Callable[[Array, int], Array], counts: Array, seed: int, runs: range
) -> Array:
    with without_scheduler():
        return np.stack([trial(counts, stream_key(seed, Purpose.TRIAL, run)) for run in runs])


def draw_curves(model: Population, counts: Array, seed: int, rows: slice) -> Array:
    """Some rows of the curves of all cells, one cell after the other."""
    ranges = [
        range(count)[max(rows.start - first, 0) : max(rows.stop - first, 0)]
        for first, count in zip(counts.cumsum() - counts, counts, strict=True)
    ]
    return np.concatenate([model.curves(i, part, seed) for i, part in enumerate(ranges) if part])


def labels_of_rows(labels: Array, counts: Array, rows: slice) -> Array:
    """The label of the cell that each of those rows is in."""
    ends = counts.cumsum().clip(rows.start, rows.stop)
    return np.repeat(labels, np.diff(ends, prepend=rows.start))


def lazy_curves(
    model: Population, counts: Array, seed: int, labels: Sequence[Array], size: int
) -> tuple[da.Array, list[da.Array]]:
    """Dask arrays of `draw_curves`, and of `labels_of_rows` for each factor."""
    rows = spans(int(counts.sum()), size)
    lengths, graph = tuple(at.stop - at.start for at in rows), Graph(lazy=True)
    shared = graph.put(model)
    parts = [graph.add(draw_curves, shared, counts, seed, at) for at in rows]
    values = graph.array(parts, (lengths, *zip(model.mean.shape[1:])), np.float64)
    factors = []
    for of_cells in labels:
        graph = Graph(lazy=True)
        parts = [graph.add(labels_of_rows, of_cells, counts, at) for at in rows]
        factors.append(graph.array(parts, (lengths,), of_cells.dtype))
    return values, factors
