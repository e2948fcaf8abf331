"""The linear model and its bootstraps, fitted literally at each point and for each replicate.

Nothing here imports fdaxr. `y` is (curves, components) at one point, and `h` is (rows, parameters *
components).
"""

import itertools

import numpy as np
import scipy.linalg


def design(cell, covariates=(), slope=None, unit=None):
    """Covariates are centred at their mean over units, each of a unit's cells counting alike."""
    unit = np.arange(len(cell)) if unit is None else unit

    def centred(z):
        slots = [
            [z[(unit == g) & (cell == i)].mean() for i in set(cell[unit == g])] for g in set(unit)
        ]
        return z - np.mean([np.mean(means) for means in slots])

    cells = np.eye(cell.max() + 1)[cell]
    slopes = [] if slope is None else [cells * centred(slope)[:, None]]
    return np.column_stack([cells, *slopes, *map(centred, covariates)])


def rotation(cell, unit, working):
    """Each subject's rows as trial deviations, contrasts of averages and their mean; and whose."""
    (v0, v1, w), rows, owner = working, [], []
    for g in np.unique(unit):
        slots = [np.flatnonzero((unit == g) & (cell == i)) for i in np.unique(cell[unit == g])]
        identity, c = np.eye(len(cell)), len(slots)
        averages = np.array([identity[slot].mean(0) for slot in slots])
        parts = [scipy.linalg.helmert(len(slot)) @ identity[slot] / v0**0.5 for slot in slots]
        parts += [scipy.linalg.helmert(c) @ averages / v1**0.5]
        parts += [np.sqrt(c / (v1 + c * w)) * averages.mean(0, keepdims=True)]
        rows += parts
        owner += [g] * sum(map(len, parts))
    return np.concatenate(rows), np.array(owner)


def _adjustment(hat, unit):
    out = np.zeros_like(hat)
    for g in np.unique(unit):
        at = np.ix_(unit == g, unit == g)
        values, vectors = np.linalg.eigh(np.eye((unit == g).sum()) - hat[at])
        out[at] = (
            vectors[:, values > 1e-9] / values[values > 1e-9] ** 0.5 @ vectors[:, values > 1e-9].T
        )
    return out


class Point:
    def __init__(self, x, y, unit, h, c=0):
        p = y.shape[1]
        self.x, self.y, self.unit = np.kron(x, np.eye(p)), y.ravel(), np.repeat(unit, p)
        self.h, self.c, self.inverse = h, c, np.linalg.pinv(self.x)
        self.adjustment = _adjustment(self.x @ self.inverse, self.unit)

    def influences(self, y):
        adjusted = self.adjustment @ (y - self.x @ self.inverse @ y)
        parts = self.h @ self.inverse * adjusted
        return np.array([parts[:, self.unit == g].sum(1) for g in np.unique(self.unit)])

    def statistic(self, y=None):
        y, c = (self.y, self.c) if y is None else (y, 0)
        d, s = self.h @ self.inverse @ y - c, self.influences(y)
        return quadratic(d, s.T @ s)

    def wild(self, signs, under_null):
        """`signs` is (replicates, all units)."""
        x, y = self.x, self.y
        if under_null:
            y = y - x @ np.linalg.pinv(self.h) @ (self.c + np.zeros(len(self.h)))
            x = x @ scipy.linalg.null_space(self.h)
        hat = x @ np.linalg.pinv(x, rtol=1e-11) if x.size else np.zeros((len(y), len(y)))
        u = _adjustment(hat, self.unit) @ (y - hat @ y)
        return np.array([self.statistic(w[self.unit] * u) for w in signs])

    def nonparametric(self, counts, stratum):
        s, found = self.influences(self.y), []
        for drawn in counts:
            d, v = 0, 0
            for i in np.unique(stratum):
                part, n = s[stratum == i], (stratum == i).sum()
                sample = np.repeat(part - part.mean(0), drawn[stratum == i], 0) * np.sqrt(1 - 1 / n)
                d, v = d + sample.sum(0), v + n * np.atleast_2d(np.cov(sample.T))
            found.append(quadratic(d, v))
        return np.array(found)


def quadratic(d, v):
    return d @ np.linalg.pinv(v, rtol=1e-10, hermitian=True) @ d


def all_signs(units):
    return np.array(list(itertools.product([1, -1], repeat=units)))


def _set_of(point, inside, touching):
    found, todo = set(), [point]
    while todo:
        found.add(t := todo.pop())
        todo += [s for s in np.flatnonzero(touching[t] & inside) if s not in found]
    return sorted(found)


def masses(signed, threshold, touching):
    """At each point, the mass of its cluster."""
    return np.array([
        np.abs(signed[_set_of(t, signed * np.sign(value) > threshold, touching)]).sum()
        if abs(value) > threshold else 0
        for t, value in enumerate(signed)
    ])  # fmt: skip


def tfce(signed, touching):
    found = []
    for t, value in enumerate(signed):
        heights = np.sqrt(np.clip(signed * np.sign(value), 0, None))
        ends = np.unique([0, *heights[heights <= heights[t]]])
        found.append(sum(
            len(_set_of(t, heights >= top, touching)) ** 0.5 * (top**3 - low**3) / 3
            for low, top in itertools.pairwise(ends)
        ))  # fmt: skip
    return np.array(found)
