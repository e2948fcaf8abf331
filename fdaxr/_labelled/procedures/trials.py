"""One run of a simulation study: fresh curves, and the stages of a test on them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import xarray as xr

from fdaxr._core import multiplicity
from fdaxr._core.arrays import Array
from fdaxr._core.other_tests import competitors
from fdaxr._core.population import Population
from fdaxr._errors import Notes
from fdaxr._graph.membership import Membership
from fdaxr._graph.progress import Progress
from fdaxr._labelled.inputs.arranging import Arranged, check_curves
from fdaxr._labelled.inputs.dependence import inherited_notes
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.inputs.layout import Layout, Roles
from fdaxr._labelled.procedures.fanova import fit_sample, judge_sample
from fdaxr._labelled.procedures.moments import moments
from fdaxr._labelled.questions.options import NanPolicy, Options
from fdaxr._labelled.questions.roles import settle_roles
from fdaxr._labelled.results.datasets import check_stored_roles, is_kind
from fdaxr._labelled.results.models import model_of_moments, stored_model
from fdaxr._labelled.stages.ask import Question, pose
from fdaxr._labelled.stages.decide import decide
from fdaxr._labelled.stages.draw import draw
from fdaxr._labelled.stages.fit import fit

BOOTSTRAPPED = ("mgph", "gph-bonferroni")
METHODS = (*BOOTSTRAPPED, *competitors.METHODS)


@dataclass(frozen=True)
class Study(ABC):
    """A question, and a population to put it to."""

    question: Question
    methods: tuple[str, ...]
    groups: Layout  # whose cells the sizes are about
    sizes: Array  # those of the pilot or the model
    curves_per_unit: float

    @abstractmethod
    def check(self, sizes: Array) -> None:
        """Refuse sizes (n, cells) that leave a cell without a variance."""

    @abstractmethod
    def sample(self, sizes: Array, seed: int) -> Question:
        """The question about fresh curves."""

    def trial(self, sizes: Array, seed: int) -> Array:
        """Rejections (methods, columns) on one data set."""
        question, progress, reject = self.sample(sizes, seed), Progress(False), {}
        options = question.options
        if set(self.methods) & set(BOOTSTRAPPED):
            answer = decide(draw(fit(question, progress), progress), options, progress)
            reject["mgph"] = answer.decisions["reject"]
            if "gph-bonferroni" in self.methods:
                null = np.asarray(answer.null)
                found = multiplicity.decide(answer.statistic, null, options.alpha, "bonferroni")
                reject["gph-bonferroni"] = found.reject
        sample = None
        for method in (method for method in self.methods if method not in BOOTSTRAPPED):
            other = replace(question, options=replace(options, method=method, adjust="bonferroni"))
            sample = sample or fit_sample(other)[1]
            reject[method] = judge_sample(sample, other, progress)[0].decisions["reject"]
        return np.stack([reject[method] for method in self.methods])


@dataclass(frozen=True)
class _ModelStudy(Study):
    population: Population

    def check(self, sizes: Array) -> None:
        check_cell_sizes(self.groups.factors, sizes.min(0), self.question.family.cells)

    def sample(self, sizes: Array, seed: int) -> Question:
        cells = self.question.family.cells
        values = [self.population.curves(cell, range(sizes[cell]), seed) for cell in cells]
        codes = np.repeat(cells, sizes[cells])
        members = Membership(np.bincount(codes, minlength=len(sizes)), codes)
        curves = Arranged(self.question.layout, np.concatenate(values), members, {})
        return replace(self.question, source=curves, seed=seed, notes=Notes(quiet=True))


def gaussian_study(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray,
    roles: Roles,
    options: Options,
    methods: tuple[str, ...],
) -> Study:
    """A study of a model, or of Gaussian curves like a pilot's."""
    hypotheses, roles = settle_roles(data, hypotheses, roles)
    if is_kind(data, "model") or is_kind(data, "moments"):
        check_stored_roles(data, roles)
    else:
        policy = cast(NanPolicy, options.nan_policy)
        data = moments(check_curves(data), **vars(roles), nan_policy=policy)
    model = data if is_kind(data, "model") else model_of_moments(data)
    layout, population, sizes = stored_model(model)
    if set(by := tuple(name for name in roles.by if name in layout.factors)) == set(layout.factors):
        layout = replace(layout, given_by=layout.given_by if by == tuple(layout.factors) else by)
    # The sizes that count are checked later; these only say which cells exist.
    outline = Arranged(layout, np.empty(0), Membership(2 * (sizes > 0)), {})
    question = pose(outline, hypotheses, roles, options, inherited_notes(data), {})
    return _ModelStudy(question, methods, layout, sizes, 1, population)
