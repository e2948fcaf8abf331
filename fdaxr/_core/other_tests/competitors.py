"""The five established tests that the paper compares with. Each uses only the cells it involves.

With d = H eta - c and D = diag(1 / n), SSH(t) = d' inv(H D H') d. A resample is a row of counts,
how often it holds each curve, so its sums are matrix products.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from fdaxr._core.arrays import Array, norm
from fdaxr._core.fit.cell_means import centre
from fdaxr._core.fit.hypotheses import Hypothesis
from fdaxr._core.kernels.normals import Purpose, generator
from fdaxr._core.multiplicity import Decisions, check_finite, largest_ratio

POOLED, GROUPWISE = ("fmax", "gpf"), ("l2b", "fb")
METHODS = (*POOLED, *GROUPWISE, "cafb")
PROJECTIONS = 30


def pair_with(method: str) -> tuple[str, str]:
    """The two methods that share a resampling scheme."""
    return POOLED if method in POOLED else GROUPWISE


@dataclass(frozen=True)
class Sample:
    """Scalar curves and the hypotheses about them."""

    residuals: dict[int, Array]  # (curves, points) for each cell
    hypotheses: Sequence[Hypothesis]
    deviations: Sequence[Array]  # d, as (rank, points), for each hypothesis
    weights: Array  # (points,)

    @property
    def block(self) -> int:
        """Replicates that share a random stream: as many as keep the count matrices small."""
        curves = sum(map(len, self.residuals.values()))
        return int(np.clip(2**21 // max(curves, len(self.weights)), 1, 250))

    def cells(self, index: int) -> list[Array]:
        """The residuals of the cells in one hypothesis."""
        return [self.residuals[cell] for cell in self.hypotheses[index].cells]


def residuals_of(curves: Array, noise: float) -> tuple[Array, Array]:
    """Mean and residuals of (curves, points). What varies only by rounding is constant."""
    mean, unit, residuals = centre(curves)
    varies = np.sqrt((residuals**2).sum(0) / max(len(curves) - 1, 1)) > noise * np.abs(mean) / unit
    return mean, residuals * (unit * varies)


def make_sample(
    curves: dict[int, Array],
    hypotheses: Sequence[Hypothesis],
    null_value: Array,
    weights: Array,
    noise: float,
) -> Sample:
    """Centre each cell's curves (curves, points)."""
    means, residuals, deviations = {}, {}, []
    for cell, members in curves.items():
        means[cell], residuals[cell] = residuals_of(members, noise)
    for h in hypotheses:
        matrix, mean = h.matrix[:, :, 0], np.stack([means[cell] for cell in h.cells])
        d = matrix @ mean - h.rotation @ null_value[h.rows]
        deviations.append(d * (np.abs(d) > noise * (np.abs(matrix) @ np.abs(mean)) / 4))
    return Sample(residuals, hypotheses, deviations, weights)


def _whitening(matrix: Array, sizes: Array) -> Array:
    """W with SSH = |W d|^2."""
    return np.linalg.inv(np.linalg.qr((matrix / np.sqrt(sizes)).T).R.T)


def _ssh(matrix: Array, means: Array) -> Array:
    """|matrix @ means|^2 over the first axis of `means` (cells, replicates, points)."""
    rotated = np.tensordot(matrix, means, 1)
    return np.asarray(np.einsum("r...,r...->...", rotated, rotated))


def _ratio(numerator: Array, error: Array, total: Array) -> Array:
    """A ratio that is 0 where nothing varies, and huge for a resample of identical curves."""
    return np.asarray((total > 0) * numerator / np.maximum(error, 1e-12 * total + 1e-300))


def _counts(rng: np.random.Generator, replicates: int, draws: int, pool: int) -> Array:
    chosen = rng.integers(pool, size=(replicates, draws)) + pool * np.arange(replicates)[:, None]
    counts = np.bincount(chosen.ravel(), minlength=replicates * pool)
    return counts.reshape(replicates, pool).astype(np.float64)


def _fmax_and_gpf(f: Array, weights: Array) -> Array:
    return np.stack([np.where(weights > 0, f, 0).max(-1), f @ weights], -1)


def observe_pair(sample: Sample, methods: tuple[str, str]) -> tuple[Array, Array]:
    """Statistics (hypotheses, 2) of a pair of methods, and their pointwise parts."""
    statistics, pointwise = [], []
    for index, (h, d) in enumerate(zip(sample.hypotheses, sample.deviations, strict=True)):
        cells, matrix = sample.cells(index), h.matrix[:, :, 0]
        sizes = np.array([len(cell) for cell in cells])
        whitening = _whitening(matrix, sizes)
        if methods == POOLED:
            spread = norm(np.concatenate(cells), 0)
            scaled = np.divide(d, spread, out=np.zeros_like(d), where=spread > 0)
            f = _ssh(whitening, scaled) / len(d) * (sizes - 1).sum()
            statistics.append(_fmax_and_gpf(f, sample.weights))
            pointwise.append(np.stack([f, f]))
        else:
            ssh = _ssh(whitening, d)
            leverage = ((whitening @ matrix) ** 2).sum(0) / sizes
            error = leverage @ ([(cell**2).sum(0) @ sample.weights for cell in cells] / (sizes - 1))
            pointwise.append(np.stack([ssh, ssh / error if error > 0 else 0 * ssh]))
            statistics.append(pointwise[-1] @ sample.weights)
    return np.stack(statistics), np.stack(pointwise)


def _pooled(sample: Sample, seed: int, blocks: range) -> Array:
    """Fmax and GPF when every group is drawn from the residuals of all."""
    out = np.empty((len(blocks), sample.block, len(sample.hypotheses), 2))
    for index, h in enumerate(sample.hypotheses):
        cells, matrix = sample.cells(index), h.matrix[:, :, 0]
        sizes, pool = np.array([len(cell) for cell in cells]), np.concatenate(cells)
        spread = norm(pool, 0)
        pool /= np.where(spread > 0, spread, 1)
        squares, rotation = pool**2, _whitening(matrix, sizes) @ matrix / sizes
        for block, found in zip(blocks, out, strict=True):
            rng = generator(seed, Purpose.POOLED, index, block)
            counts = np.stack([_counts(rng, sample.block, size, len(pool)) for size in sizes])
            sums, total = counts @ pool, counts.sum(0) @ squares
            sse = total - np.einsum("k,kbt,kbt->bt", 1 / sizes, sums, sums)
            f = _ratio(_ssh(rotation, sums), sse, total) * ((sizes - 1).sum() / len(matrix))
            found[:, index] = _fmax_and_gpf(f, sample.weights)
    return out


def _groupwise(sample: Sample, seed: int, blocks: range) -> Array:
    """L2b and Fb when each group is drawn from its own residuals."""
    out = np.empty((len(blocks), sample.block, len(sample.hypotheses), 2))
    squares = {cell: v**2 @ sample.weights for cell, v in sample.residuals.items()}
    rotations = []
    for index, h in enumerate(sample.hypotheses):
        sizes, matrix = np.array([len(cell) for cell in sample.cells(index)]), h.matrix[:, :, 0]
        rotation = _whitening(matrix, sizes) @ matrix
        rotations.append((rotation, (rotation**2).sum(0) / sizes / (sizes - 1)))
    for block, found in zip(blocks, out, strict=True):
        means, totals, errors = {}, {}, {}
        for cell, v in sample.residuals.items():
            rng = generator(seed, Purpose.GROUPWISE, cell, block)
            counts = _counts(rng, sample.block, len(v), len(v))
            means[cell], totals[cell] = counts @ v / len(v), counts @ squares[cell]
            errors[cell] = totals[cell] - len(v) * means[cell] ** 2 @ sample.weights
        for index, (h, (rotation, a)) in enumerate(zip(sample.hypotheses, rotations, strict=True)):
            mean, total, error = (
                np.stack([x[i] for i in h.cells]) for x in (means, totals, errors)
            )
            found[:, index, 0] = _ssh(rotation, mean) @ sample.weights
            found[:, index, 1] = _ratio(found[:, index, 0], a @ error, a @ total)
    return out


_RESAMPLERS: dict[tuple[str, str], Callable[[Sample, int, range], Array]] = {
    POOLED: _pooled,
    GROUPWISE: _groupwise,
}


def resample(sample: Sample, methods: tuple[str, str], seed: int, replicates: range) -> Array:
    """Null statistics (replicates, hypotheses, 2) of a pair of methods."""
    blocks = range(replicates.start // sample.block, -(-replicates.stop // sample.block))
    null = _RESAMPLERS[methods](sample, seed, blocks).reshape(-1, len(sample.hypotheses), 2)
    return null[replicates.start % sample.block :][: len(replicates)]


def cafb(sample: Sample, seed: int, alpha: float) -> tuple[Array, Decisions]:
    """Brunner, Dette and Munk's test on random projections.

    Variances have the divisor n, and the projections' p-values are joined by the false discovery
    rate, min p_(i) * 30 / i. The paper's tables were made so, although its text says Bonferroni.
    The statistic and critical value are those of the projection that attains the minimum.
    """
    family, found = len(sample.hypotheses), []
    for index, (h, d) in enumerate(zip(sample.hypotheses, sample.deviations, strict=True)):
        noise = generator(seed, Purpose.PROJECTION, index).standard_normal(
            (d.shape[1], PROJECTIONS)
        )
        directions = noise * np.sqrt(sample.weights)[:, None]
        projected = [cell @ directions for cell in sample.cells(index)]
        sizes, scale = np.array([[len(y)] for y in projected]), norm(np.concatenate(projected), 0)
        if not scale.all():
            found.append((0.0, 0.0, 1.0))
            continue
        s = np.stack([((y / scale) ** 2).sum(0) for y in projected]) / sizes**2
        whitening = _whitening(h.matrix[:, :, 0], np.ones(len(sizes)))
        basis = whitening @ h.matrix[:, :, 0]
        m = basis.T @ basis
        parts = np.diag(m)[:, None] * s
        trace = parts.sum(0)
        f = _ssh(whitening, d @ directions / scale) / trace
        df1 = trace**2 / np.einsum("ij,ip,jp->p", m**2, s, s)
        df2 = trace**2 / (parts**2 / (sizes - 1)).sum(0)
        pvalues = scipy.special.fdtrc(df1, df2, f)
        share = (pvalues.argsort().argsort() + 1) / PROJECTIONS
        best = (pvalues / share).argmin()
        critical = 1 / scipy.special.fdtri(df2[best], df1[best], alpha / family * share[best])
        found.append((f[best], critical, pvalues[best] / share[best]))
    statistic, critical, unadjusted = np.array(found).T
    check_finite(np.stack([statistic, unadjusted]), "A statistic")
    pvalue = np.minimum(family * unadjusted, 1)
    return statistic, Decisions(
        critical_value=critical,
        region_critical_value=critical,
        pvalue=pvalue,
        pvalue_unadjusted=unadjusted,
        pvalue_error=np.full(family, np.nan),
        reject=pvalue <= alpha,
        global_statistic=largest_ratio(statistic, critical),
        local_level=np.asarray(alpha / family),
    )
