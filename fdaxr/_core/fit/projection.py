"""One hypothesis in the coordinates of the linear model, with each unit's bearing on it.

Components are folded into the rows and the parameters, so a unit's design is X = kron(Z, I).
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fdaxr._core.arrays import Array, norm, quotient
from fdaxr._core.fit.hypotheses import Hypothesis
from fdaxr._core.fit.least_squares import inverse_root
from fdaxr._core.fit.linear_model import Units


@dataclass(frozen=True)
class Projection:
    """The hypothesis H eta = c as Q' theta = c', with Q orthonormal."""

    used: Array  # the units that bear on it
    stratum: Array  # (used,)
    design: Array  # X: (used, rows * components, rank * components)
    loading: Array  # X Q: (used, rows * components, hypothesis's rank)
    whitening: Array  # from H eta - c to Q' theta - c'
    linked: Array  # (components, components): whether the hypothesis mixes them
    component: Array  # for each row of H, one component that it involves

    @classmethod
    def of(cls, hypothesis: Hypothesis, units: Units) -> "Projection":
        """In general all units count, as all bear on the covariates' slopes."""
        matrix, p = hypothesis.matrix, hypothesis.matrix.shape[2]
        rows = np.einsum("rkc,kj->rjc", matrix, units.target[hypothesis.cells]).reshape(
            len(matrix), -1
        )
        lengths = quotient(1.0, norm(rows))[:, None]
        whitening = inverse_root((rows * lengths) @ (rows * lengths).T, 1e-13) * lengths.T
        basis, used = units.basis, np.arange(len(units.basis))
        design = basis if p == 1 else np.kron(basis, np.eye(p)[None])
        loading = design @ (whitening @ rows).T
        if units.alike:
            used = np.flatnonzero(np.abs(loading).max((1, 2)) > 1e-10 * np.abs(loading).max())
        touched = np.asarray(matrix.any(1))
        linked = touched.T @ touched | np.eye(p, dtype=bool)
        for _ in range(p.bit_length()):
            linked = linked @ linked
        return cls(
            used,
            units.stratum[used],
            design[used],
            loading[used],
            whitening,
            linked,
            touched.argmax(1),
        )

    def scaled(self, units: Units, deviation: Array) -> tuple[Array, Array]:
        """Residuals (used, rows * components, points), and Q' theta - c' as (rank, points).

        `deviation` is H eta - c as (points, rank). Linked components are put in one unit.
        """
        common = (units.unit[:, None, :] * self.linked).max(2)
        residuals = (
            units.residuals[self.used] if len(self.used) < len(units.drawn) else units.residuals
        )
        if len(self.linked) > 1:
            residuals = residuals * (units.unit / common)
        flat = residuals.swapaxes(2, 3).reshape(len(self.used), -1, len(common))
        return flat, self.whitening @ (deviation / common[:, self.component]).T

    def adjustment(self, *, under_null: bool) -> Array:
        """Each unit's A = (I - H_gg)^(-1/2), in the full fit or in that under the hypothesis."""
        left = np.eye(self.design.shape[1]) - self.design @ self.design.mT
        return inverse_root(left + self.loading @ self.loading.mT if under_null else left)

    @property
    def strata(self) -> list[slice]:
        """The used units of each stratum."""
        ends = np.flatnonzero(np.diff(self.stratum, prepend=-1, append=-1))
        return [slice(start, stop) for start, stop in itertools.pairwise(ends.tolist())]
