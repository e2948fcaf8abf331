"""Graphs for the covariance tests and for simulations."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._core.other_tests import products
from fdaxr._core.trials import Model, Study, run_trials
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import thread_count
from fdaxr._graph.tasks import Graph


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
    study: Study, sizes: Sequence[Array], seed: int, runs: int, progress: Progress
) -> Array:
    """Rejections (sizes, runs, methods, columns). A task is a few whole simulations."""
    graph, tasks = Graph(), []
    shared = graph.put(study)
    for counts in sizes:
        operations = 50.0 * study.replicates * counts.sum() * study.model.mean[0].size
        batch = int(min(1e10 / operations / len(study.methods), runs / (2 * thread_count())))
        tasks += [
            graph.add(run_trials, shared, counts, seed, range(runs)[at], step=True)
            for at in spans(runs, batch)
        ]
    results = np.concatenate(graph.run(tasks, progress, "Simulating")[0])
    return results.reshape(len(sizes), runs, *results.shape[1:])


def draw_curves(model: Model, counts: Array, seed: int, rows: slice) -> Array:
    """Some rows of the curves of all cells, one cell after the other."""
    ranges = [
        range(count)[max(rows.start - first, 0) : max(rows.stop - first, 0)]
        for first, count in zip(counts.cumsum() - counts, counts, strict=True)
    ]
    return np.concatenate([model.curves(i, own, seed) for i, own in enumerate(ranges) if own])


def cell_labels(labels: Array, counts: Array, rows: slice) -> Array:
    """The label of the cell that each of those rows is in."""
    numbers = np.arange(rows.start, rows.stop)
    return np.asarray(labels[np.searchsorted(counts.cumsum(), numbers, side="right")])


def lazy_curves(
    model: Model, counts: Array, seed: int, labels: Sequence[Array], size: int
) -> tuple[Any, list[Any]]:
    """Dask arrays of `draw_curves`, and of `cell_labels` for each factor."""
    rows = spans(int(counts.sum()), size)
    lengths, graph = tuple(at.stop - at.start for at in rows), Graph()
    shared = graph.put(model)
    parts = [graph.add(draw_curves, shared, counts, seed, at) for at in rows]
    values = graph.array(parts, (lengths, *zip(model.mean.shape[1:])), np.float64)
    factors = []
    for own in labels:
        graph = Graph()
        parts = [graph.add(cell_labels, own, counts, at) for at in rows]
        factors.append(graph.array(parts, (lengths,), own.dtype))
    return values, factors
