"""Measure the signs of trouble that the advice rests on, where the fit's tiles are."""

import operator

import numpy as np

from fdaxr._core.arrays import Array, norm, quotient
from fdaxr._core.diagnostics import Roughness, Skew, contrast_gram, skew_of_moments, skew_of_units
from fdaxr._core.fit.terms import MOST_UNITS
from fdaxr._graph.progress import Progress
from fdaxr._labelled.stages.fit import Fit

_MOST_ROWS = 12  # contrasts that are looked at for skewness


def _most_unbalanced(fit: Fit) -> Array:
    """Some rows of the family: those in which one cell weighs most."""
    weight, n = fit.question.family.matrix.sum(2), np.maximum(fit.cells.counts, 1.0)
    lever = quotient(np.abs((weight**3 / n**2).sum(1)), (weight**2 / n).sum(1) ** 1.5)
    order = np.argsort(-lever, kind="stable")
    return order.take(np.unique(np.linspace(0, len(order) - 1, _MOST_ROWS).round().astype(int)))


def skews(fit: Fit, progress: Progress) -> dict[int, Skew]:
    """For some rows of the family. The first release's moments give none."""
    rows, matrix, cells = _most_unbalanced(fit), fit.question.family.matrix, fit.cells
    if fit.linear is None:
        if (third := cells.marginals.coskewness) is None:
            return {}
        return {i: skew_of_moments(matrix[i], cells.marginals, cells.counts, third) for i in rows}
    graph = fit.tiles.graph()
    parts = [
        graph.add(skew_of_units, graph.put(tile), matrix[rows], at.stop - at.start, step=True)
        for tile, at in zip(fit.tiles.parts, fit.tiles.spans, strict=True)
    ]
    found = np.concatenate(graph.run(parts, progress, "Checking the residuals").fetched, 2)
    return {i: Skew(*fields) for i, fields in zip(rows, found, strict=True)}


def _gram(tile: list[Array], cells: Array, direction: Array) -> Array:
    return contrast_gram([tile[cell] for cell in cells], direction)


def roughness(fit: Fit, progress: Progress) -> Roughness:
    """For the contrast with the smallest cell, in the channel that varies most."""
    matrix, counts = fit.question.family.matrix, fit.cells.counts
    row = matrix[np.where(matrix.any(2), counts, np.inf).min(1).argmin()]
    cells = np.flatnonzero(row.any(1))
    if fit.linear is not None or np.minimum(counts[cells], fit.weights.size).sum() > MOST_UNITS:
        return Roughness()
    direction = np.einsum("kc,ktcw->ktw", row[cells], fit.estimates.root[cells])
    length = norm(direction, (0, 2))
    weights = fit.weights * (length > 0).reshape(fit.weights.shape)
    weights *= (np.arange(len(weights)) == (weights > 0).sum(1).argmax())[:, None]
    weights = quotient(weights, weights.max(keepdims=True))
    direction = (quotient(direction, length[:, None]) * np.sqrt(weights).reshape(-1, 1)).astype(
        np.float32
    )
    graph = fit.tiles.graph()
    tiles = [
        (graph.put(tile), at)
        for tile, at in zip(fit.tiles.parts, fit.tiles.spans, strict=True)
        if weights.ravel()[at].any()
    ]
    if not tiles:
        return Roughness()
    grams = [
        graph.add(_gram, tile, cells, graph.put(direction[:, at]), step=True) for tile, at in tiles
    ]
    wanted = [graph.fold(operator.add, grams), graph.add(_modes, tiles[0][0], cells)]
    gram, modes = graph.run(wanted, progress, "Checking the residuals").fetched
    return Roughness.of(gram, modes, counts[cells])


def _modes(tile: list[Array], cells: Array) -> Array:
    return np.array([len(tile[cell]) for cell in cells])
