"""Populations of curves to simulate from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.normals import Purpose, generator

SCORES: dict[str, Callable[[np.random.Generator, tuple[int, int]], Array]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t5": lambda rng, shape: rng.standard_t(5, shape),  # variance 5/3, as in the paper's tables
    "chi2": lambda rng, shape: (rng.chisquare(5, shape) - 5) / np.sqrt(10),
}
_BLOCK = 1024  # curves that share a random stream


@dataclass(frozen=True)
class Population:
    """A curve is its cell's mean plus independent scores times the cell's loadings."""

    mean: Array  # (cells, points, components)
    loading: Array  # (cells, modes, points, components)
    distribution: str

    def curves(self, cell: int, numbers: range, seed: int) -> Array:
        """Some of a cell's endless supply of curves."""
        parts, modes = [], self.loading.shape[1]
        for first in range(numbers.start // _BLOCK * _BLOCK, numbers.stop, _BLOCK):
            rng = generator(seed, Purpose.CURVES, cell, first // _BLOCK)
            scores = SCORES[self.distribution](rng, (min(numbers.stop - first, _BLOCK), modes))
            parts.append(scores[max(numbers.start - first, 0) :])
        noise = np.tensordot(np.concatenate(parts), self.loading[cell], 1)
        return np.asarray(self.mean[cell] + noise)
