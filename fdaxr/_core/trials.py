"""Simulated curves, and one run of a simulation study on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdaxr._core import bootstrap
from fdaxr._core.arrays import Array
from fdaxr._core.fit.cell_means import Marginals, factorise, pile_up, resolution
from fdaxr._core.fit.hypotheses import Hypothesis, observe
from fdaxr._core.kernels.normals import Stream, generator, stream_key
from fdaxr._core.kernels.quadratic import globalise
from fdaxr._core.multiplicity import decide
from fdaxr._core.other_tests import competitors
from fdaxr._core.other_tests.competitors import GROUPWISE, POOLED

SCORES: dict[str, Callable[[np.random.Generator, tuple[int, int]], Array]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t5": lambda rng, shape: rng.standard_t(5, shape),  # variance 5/3, as in the paper's tables
    "chi2": lambda rng, shape: (rng.chisquare(5, shape) - 5) / np.sqrt(10),
}
BOOTSTRAPPED = ("mgph", "gph-bonferroni")
METHODS = (*BOOTSTRAPPED, *competitors.METHODS)
_BLOCK = 1024  # curves that share a random stream
_NOISE = resolution(np.dtype(np.float64))


@dataclass(frozen=True)
class Model:
    """A curve is its cell's mean plus independent scores times the cell's loadings."""

    mean: Array  # (cells, points, components)
    loading: Array  # (cells, modes, points, components)
    distribution: str

    def curves(self, cell: int, numbers: range, seed: int) -> Array:
        """Some of a cell's endless supply of curves."""
        parts, modes = [], self.loading.shape[1]
        for first in range(numbers.start // _BLOCK * _BLOCK, numbers.stop, _BLOCK):
            rng = generator(seed, Stream.CURVES, cell, first // _BLOCK)
            scores = SCORES[self.distribution](rng, (min(numbers.stop - first, _BLOCK), modes))
            parts.append(scores[max(numbers.start - first, 0) :])
        noise = np.tensordot(np.concatenate(parts), self.loading[cell], 1)
        return np.asarray(self.mean[cell] + noise)


@dataclass(frozen=True)
class Study:
    """A model, and the tests to try on it."""

    model: Model
    hypotheses: Sequence[Hypothesis]
    null_value: Array  # (rows, points)
    weights: Array  # (channels, points in a channel)
    methods: tuple[str, ...]
    statistic: str
    adjust: str
    sampler: str
    alpha: float
    replicates: int


def run_trials(study: Study, counts: Array, seed: int, runs: range) -> Array:
    """Rejections (runs, methods, hypotheses * channels) on fresh data with `counts` curves."""
    return np.stack([_trial(study, counts, stream_key(seed, Stream.TRIAL, run)) for run in runs])


def _trial(study: Study, counts: Array, seed: int) -> Array:
    cells = sorted({cell for h in study.hypotheses for cell in h.cells.tolist()})
    curves = {cell: study.model.curves(cell, range(counts[cell]), seed) for cell in cells}
    wanted, alpha, reject = set(study.methods), study.alpha, {}
    if wanted & set(BOOTSTRAPPED):
        statistic, null = _mgph(study, counts, curves, seed)
        for method, adjust in zip(BOOTSTRAPPED, (study.adjust, "bonferroni"), strict=True):
            if method in wanted:
                reject[method] = decide(statistic, null, alpha, adjust).reject
    if wanted - set(BOOTSTRAPPED):
        scalar = {cell: own[:, :, 0] for cell, own in curves.items()}
        sample = competitors.make_sample(
            scalar, study.hypotheses, study.null_value, study.weights[0], _NOISE
        )
        for pair in (pair for pair in (POOLED, GROUPWISE) if wanted & set(pair)):
            statistic = competitors.observe(sample, pair)[0]
            null = competitors.resample(sample, pair, seed, range(study.replicates))
            for i, method in enumerate(pair):
                reject[method] = decide(statistic[:, i], null[..., i], alpha, "bonferroni").reject
        if "cafb" in wanted:
            reject["cafb"] = competitors.cafb(sample, seed, alpha)[1].reject
    return np.stack([reject[method] for method in study.methods])


def _mgph(study: Study, counts: Array, curves: dict[int, Array], seed: int) -> tuple[Array, Array]:
    """The steps of `fdaxr.mgph`, on one tile and without a scheduler."""
    shape, weights = study.model.mean.shape, study.weights
    cells = Marginals(np.zeros(shape), np.zeros((*shape, shape[2])))
    factors = [np.empty(0)] * len(counts)
    for cell, own in curves.items():
        marginals, factors[cell] = factorise(pile_up(own), _NOISE)
        cells.mean[cell], cells.root[cell] = marginals.mean, marginals.root
    observed = [observe(h, counts, cells, study.null_value, _NOISE) for h in study.hypotheses]
    pointwise = np.stack([own.pointwise for own in observed]).reshape(-1, *weights.shape)
    plan = bootstrap.make_plan(
        counts, study.hypotheses, study.statistic, study.sampler, len(weights)
    )
    tile = bootstrap.cut_tile([own.basis for own in observed], weights, slice(0, shape[1]))
    null = bootstrap.draw(plan, tile, factors, seed, range(study.replicates))
    return globalise(pointwise, weights, study.statistic).ravel(), null.astype(np.float32)
