"""Warn when the data show that the chosen sampler is likely to mislead, and name a better one.

The thresholds were set with ``benchmarks/samplers.py``, whose results the manual gives.
"""

from typing import NamedTuple, cast

import numpy as np

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.kernels.folding import MAX
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.samplers.definition import Plan
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import AdviceWarning, plural, warn
from fdaxr._graph.progress import Progress
from fdaxr._labelled.inputs.factors import cell_name
from fdaxr._labelled.inputs.layout import where_text
from fdaxr._labelled.stages.draw import Draws
from fdaxr._labelled.stages.fit import Fit
from fdaxr._labelled.stages.symptoms import roughness, skews


class Advice(NamedTuple):
    """What is wrong, and the sampler that helps."""

    trouble: str
    sampler: str
    benefit: str

    @property
    def text(self) -> str:
        """The warning."""
        return f"{self.trouble} Pass sampler={self.sampler!r}, which {self.benefit}."


def _row_name(fit: Fit, row: int) -> str:
    family = fit.question.family
    return family.rows.names[row // (len(family.matrix) // len(family.rows.names))]


def _units(fit: Fit) -> Array:
    """Subjects or curves in each cell."""
    return fit.cells.counts if fit.cells.units is None else np.asarray(fit.cells.units.max(1))


def _skewed(fit: Fit, coherence: float, progress: Progress) -> Advice | None:
    """Skewness counts if it is large for this design, and more than Gaussian curves would show."""
    matrix, counted = fit.question.family.matrix, fit.weights.ravel() > 0
    for row, skew in skews(fit, progress).items():
        at = counted & np.isfinite(skew.lever) & (skew.error > 0)
        if not at.any():
            continue
        lever = max(abs(skew.lever[at].mean()), abs(skew.equal_lever[at].mean()))
        size, score = (
            lever * np.abs(skew.pooled) * at,
            quotient(np.abs(skew.pooled), skew.error) * at,
        )
        broadly = (
            np.mean(size[at] ** 2) > 0.09**2
            and np.mean(score[at] ** 2) > (1.1 + 1.25 * coherence**0.5) ** 2
        )
        locally = ((size > 0.22) & (score > 2 + 0.75 * np.log(at.sum() + 20))).any()
        cells = np.flatnonzero(matrix[row].any(1))
        varies = np.asarray(fit.cells.marginals.varies[cells].any(2))
        tied = counted & varies.any(0) & ~varies[_units(fit)[cells].argmin()] & (lever > 0.1)
        if fit.cells.units is not None:
            tied &= (fit.cells.units[cells] > 1).all(0)
        if broadly or locally or tied.any():
            worst = (
                (size >= size.max() / 2) & (score >= score.max() / 2)
                if broadly or locally
                else tied
            )
            sign = (
                "are skewed or tied"
                if broadly or locally
                else "are tied, so that one group does not vary"
            )
            design = "one sample" if len(cells) == 1 else "groups that differ in size or spread"
            return Advice(
                f"The curves {sign}, most of all at "
                f"{where_text(fit.cells.layout, worst if worst.any() else size == size.max())}. "
                f"With {design}, as in {_row_name(fit, row)!r}, this bootstrap then gives p-values "
                "that are too small.",
                "nonparametric",
                "corrects for skewness",
            )
    return None


def _small(fit: Fit) -> Advice | None:
    """The paper's bootstrap is valid as groups grow, and the wild one as the smallest does."""
    units, layout = _units(fit), fit.cells.layout
    for hypothesis in sorted(fit.question.family.hypotheses, key=lambda h: units[h.cells].min()):
        sizes, cell = units[hypothesis.cells], hypothesis.cells[units[hypothesis.cells].argmin()]
        rows = (
            int(np.linalg.matrix_rank(hypothesis.matrix[:, sizes.argmin()]))
            if layout.components
            else 1
        )
        unit = "subject" if fit.question.variables.subject else "curve"
        few = f"{cell_name(layout.factors, cell)} has only {plural(sizes.min(), unit)}"
        few += f" for {rows} components" * (rows > 1)
        uneven = sizes.max() / sizes.min()
        if sizes.min() < max(15 if uneven >= 3 else 10, 3 * rows) and uneven > 2:
            trouble = (
                f"{few}, far fewer than another, so p-values can be too small, anywhere on the "
                "domain."
            )
            return Advice(trouble, "nonparametric", "errs on the safe side")
        if sizes.min() < max(8, 3 * rows) and fit.linear is None:
            trouble = f"{few}, which is too few for the paper's bootstrap anywhere on the domain."
            if sizes.sum() < max(7, rows + 3):
                return Advice(
                    trouble, "nonparametric", "errs on the safe side; more curves would help most"
                )
            return Advice(trouble, "wild", "keeps the level in small groups")
    return None


def find_advice(fit: Fit, progress: Progress) -> Advice | None:
    """The most pressing advice, if there is any."""
    if fit.question.sampler == "nonparametric":
        return None
    if fit.linear is None and fit.cells.marginals.coskewness is None:
        return None  # The first release's moments cannot show whether the curves are skewed.
    rough = roughness(fit, progress)
    if advice := _skewed(fit, rough.coherence, progress) or _small(fit):
        return advice
    if rough.share_of_bias > 0.6 and STATISTICS[fit.question.options.statistic].fold != MAX:
        return Advice(
            "The curves are rough over the whole domain: for groups of this size, their points are "
            "nearly independent. The paper's bootstrap is then far too cautious, and may miss a "
            "clear difference.",
            "wild",
            "keeps its power",
        )
    return None


def advise(fit: Fit, draws: Draws, progress: Progress) -> None:
    """Warn of what may make the p-values misleading."""
    question, plan = fit.question, cast(Plan, draws.plan)
    if advice := find_advice(fit, progress):
        warn(advice.text, question.notes, AdviceWarning)
    if not SAMPLERS[plan.sampler].repeats_data:
        return
    units = np.array(list(map(len, plan.draws.members)))
    least, alpha = 0.5 ** (units - 1.0), question.options.alpha
    if (together := least.sum() * len(plan.weights)) > alpha:
        fewest = int(units.min())
        verdict = f"so it cannot be rejected at alpha = {alpha:g}"
        if least.max() <= alpha:
            verdict = f"and adjusted over the family hardly below {min(together, 1):.2g}"
        warn(
            f"{question.family.names[units.argmin()]!r} rests on {fewest} independent units, whose "
            f"signs give only {2 ** (fewest - 1):,} distinct replicates. Its p-value cannot fall "
            f"below {least.max():.3g}, {verdict}. More units, or fewer hypotheses, would help.",
            question.notes,
        )
