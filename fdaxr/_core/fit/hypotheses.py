"""The observed statistic TF = d' pinv(H V H') d at each point, and its form in the bootstrap.

With A = H V^(1/2), TF is |pinv(A) d|^2. In the bootstrap, on the standardised scale, it depends on
A through its row space alone. So one decomposition of A per point gives the observed value and an
orthonormal basis for all replicates, and constant or collinear data need no other treatment.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, norm, spans
from fdaxr._core.fit.cell_means import COLLINEAR, Marginals


@dataclass(frozen=True)
class Hypothesis:
    """Some rows of a contrast matrix, reduced to full row rank."""

    rows: Array  # their positions in the matrix
    cells: Array  # the cells that they give weight
    rotation: Array  # (rank, rows), orthonormal: U'
    matrix: Array  # (rank, cells, components): U' H
    linked: Array  # (rank, rank): whether two rows are tied together by shared columns

    @property
    def is_scalar(self) -> bool:
        """Whether the statistic is a plain division: one row, on scalar curves."""
        return bool(self.matrix.shape[0] == self.matrix.shape[2] == 1)


@dataclass(frozen=True)
class Estimates:
    """Estimated parameters, in blocks that are independent of one another.

    Under the model of cell means a block is a cell. The linear model has one block for all cells.
    """

    mean: Array  # (blocks, points, size)
    root: Array  # (blocks, points, size, size): root @ root.T is the covariance of `mean`
    units: int  # about how many curves an estimate averages over, at most
    noise: float  # the data's relative rounding error

    def restate(self, hypothesis: Hypothesis) -> Hypothesis:
        """A hypothesis about cells as one about these blocks."""
        rank, _, components = hypothesis.matrix.shape
        if self.mean.shape[2] == components:
            return hypothesis
        matrix = np.zeros((rank, self.mean.shape[2] // components, components))
        matrix[:, hypothesis.cells] = hypothesis.matrix
        return replace(hypothesis, cells=np.zeros(1, int), matrix=matrix.reshape(rank, 1, -1))


class Basis(NamedTuple):
    """At each point, the row space of A or its complement, whichever is smaller."""

    vectors: Array  # (points, cells, components, widest), orthonormal columns
    width: Array  # (points,): how many columns count
    complement: Array  # (points,)


@dataclass(frozen=True)
class Observed:
    """A hypothesis, evaluated on the data."""

    pointwise: Array  # (points,)
    deviation: Array  # (points, rank): d
    contradicted: Array  # (points,): a direction without variance misses its null value
    basis: Basis

    @property
    def varies(self) -> Array:
        """The points at which the estimate has any variance."""
        return np.asarray(self.basis.complement | (self.basis.width > 0))

    @property
    def signed(self) -> Array:
        """The pointwise statistic, with the sign of d if that is one number."""
        one_way = self.deviation.shape[1] == 1
        return self.pointwise * np.sign(self.deviation[:, 0]) if one_way else self.pointwise

    def only(self, points: Array) -> "Observed":
        """With the other points adding nothing."""
        basis = Basis(self.basis.vectors, self.basis.width * points, self.basis.complement & points)
        pointwise, deviation = self.pointwise * points, self.deviation * points[:, None]
        return Observed(pointwise, deviation, self.contradicted & points, basis)


class RowEstimates(NamedTuple):
    """Each row of a contrast matrix, as (rows, points)."""

    estimate: Array
    standard_error: Array


def reduce_rows(contrasts: Array, rows: Array) -> Hypothesis:
    """Make one hypothesis of some `rows` of `contrasts` (rows, cells, components).

    Rows that share no column are reduced apart, so that components in different units never mix.
    """
    cells = np.flatnonzero(contrasts[rows].any((0, 2)))
    block = contrasts[rows][:, cells]
    if len(rows) == 1:
        return Hypothesis(rows, cells, np.ones((1, 1)), block, np.ones((1, 1), bool))
    flat = block.reshape(len(rows), -1)
    group = np.arange(len(rows))
    for column in (flat != 0).T[flat.any(0)]:
        if group[column].min() < group[column].max():
            group[np.isin(group, group[column])] = group[column].min()
    rotations, owners = [], []
    for label in np.unique(group):
        members = flat[group == label]
        # The rank is judged on rows of unit length: a row with small coefficients is still a row.
        lengths = np.linalg.svd(members / norm(members)[:, None], compute_uv=False)
        rank = int((lengths > 1e-10 * lengths[0]).sum())
        rotation = np.zeros((rank, len(rows)))
        rotation[:, group == label] = np.linalg.svd(members, full_matrices=False)[0][:, :rank].T
        rotations.append(rotation)
        owners += [label] * rank
    rotation = np.concatenate(rotations)
    if len(rotation) == 1 and rotation[0, 0] < 0:  # Its sign is then that of the first row.
        rotation = -rotation
    matrix = (rotation @ flat).reshape(len(rotation), *block.shape[1:])
    return Hypothesis(rows, cells, rotation, matrix, np.equal.outer(owners, owners))


def is_attainable(hypothesis: Hypothesis, null_value: Array) -> bool:
    """Whether some means satisfy H eta = c, for c of shape (all rows, points)."""
    rotation = hypothesis.rotation
    if len(rotation) == len(hypothesis.rows):
        return True
    c = null_value[hypothesis.rows]
    return bool((norm(c - rotation.T @ (rotation @ c), 0) <= 1e-6 * norm(c, 0)).all())


def observe(hypothesis: Hypothesis, estimates: Estimates, null_value: Array) -> Observed:
    """Evaluate a hypothesis at every point. `null_value` is (all rows, points)."""
    hypothesis = estimates.restate(hypothesis)
    blocks, parts = hypothesis.cells, []
    for at in spans(null_value.shape[1], 2**20 // hypothesis.matrix[0].size ** 2):
        part = replace(estimates, mean=estimates.mean[blocks, at], root=estimates.root[blocks, at])
        parts.append(_evaluate(hypothesis, part, null_value[hypothesis.rows, at]))
    vectors, width, complement = map(np.concatenate, zip(*(p.basis for p in parts), strict=True))
    return Observed(
        pointwise=np.concatenate([part.pointwise for part in parts]),
        deviation=np.concatenate([part.deviation for part in parts]),
        contradicted=np.concatenate([part.contradicted for part in parts]),
        basis=Basis(np.ascontiguousarray(vectors[..., : max(width.max(), 1)]), width, complement),
    )


def _evaluate(hypothesis: Hypothesis, estimates: Estimates, c: Array) -> Observed:
    mean, root, noise = estimates.mean, estimates.root, estimates.noise
    h, rotation = hypothesis.matrix, hypothesis.rotation
    rank, (cells, points, components) = len(h), mean.shape
    d = np.einsum("rkc,ktc->tr", h, mean) - (rotation @ c).T
    size = np.einsum("rkc,ktc->tr", np.abs(h), np.abs(mean))
    slack = 4 * noise * (size + (np.abs(rotation) @ np.abs(c)).T)
    a = np.einsum("rkc,ktcw->trkw", h, root).reshape(points, rank, cells * components)

    if hypothesis.is_scalar:
        length = norm(a)
        varies = length > 0
        length = np.where(varies, length, 1)
        vectors = (a / length[:, :, None]).reshape(points, cells, 1, 1).astype(np.float32)
        return Observed(
            pointwise=((d * varies / length) ** 2)[:, 0],
            deviation=d,
            contradicted=(~varies & (np.abs(d) > slack))[:, 0],
            basis=Basis(vectors, varies[:, 0].astype(np.int16), np.zeros(points, bool)),
        )

    # Linked rows share one scale: pinv is then unchanged, and the components' units drop out.
    spread = np.einsum("rkc,ktc->tr", np.abs(h), norm(root))
    scale = (spread[:, None, :] * hypothesis.linked).max(2)
    constant = scale == 0
    scale[constant] = 1
    contradicted = (constant & (np.abs(d) > slack)).any(1)
    deviation, d, slack = d, d * ~constant / scale, norm(slack * ~constant / scale)
    u, lengths, vt = np.linalg.svd(a / scale[:, :, None])
    if rank == 1:  # Replicates then have the sign of their estimate.
        u, vt = u * u, vt * u
    floor = np.full(points, 1e-13)
    if (h.any(1).sum(1) > 1).any():  # Components of one cell may cancel down to their rounding.
        floor += np.sqrt(COLLINEAR) + norm(noise * size * ~constant / scale) / np.sqrt(
            estimates.units
        )
    kept = lengths > floor[:, None]
    along = np.einsum("trs,tr->ts", u, d)
    pointwise = ((along * kept / np.where(kept, lengths, 1)) ** 2).sum(1)
    contradicted |= norm(along * ~kept) > slack + 1e-9 * norm(d)

    used, total = kept.sum(1), cells * components
    complement = total - used < used
    width = np.where(complement, total - used, used)
    order = (np.arange(max(total // 2, 1)) + np.where(complement, used, 0)[:, None]) % total
    vectors = np.take_along_axis(vt, order[:, :, None], 1).mT.reshape(points, cells, components, -1)
    live = np.swapaxes(root.any(2), 0, 1)[..., None]
    basis = Basis(vectors * live, width.astype(np.int16), complement)
    return Observed(pointwise, deviation, contradicted, basis)


def estimate_rows(contrasts: Array, estimates: Estimates) -> RowEstimates:
    """H eta and its standard error, for `contrasts` (rows, cells, components)."""
    estimate, error = np.empty((2, len(contrasts), estimates.mean.shape[1]))
    for row, h in enumerate(contrasts.reshape(len(contrasts), len(estimates.mean), -1)):
        used = np.flatnonzero(h.any(1))
        estimate[row] = np.einsum("kc,ktc->t", h[used], estimates.mean[used])
        error[row] = norm(np.einsum("kc,ktcw->ktw", h[used], estimates.root[used]), (0, 2))
    return RowEstimates(estimate, error)


def typical_deviation(contrasts: Array, cells: Marginals) -> Array:
    """The yardstick of effect sizes, sqrt(sum |h| g / sum |h|), as (rows, points)."""
    deviation, spread = norm(cells.root), np.empty((len(contrasts), cells.mean.shape[1]))
    for row, h in enumerate(np.abs(contrasts)):
        used = np.flatnonzero(h.any(1))
        spread[row] = norm(np.sqrt(h[used] / h.sum())[:, None, :] * deviation[used], (0, 2))
    return spread
