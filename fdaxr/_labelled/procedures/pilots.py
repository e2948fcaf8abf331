"""A population of subjects like those of a pilot study, with their covariates, trials and gaps."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.normals import Purpose, generator
from fdaxr._errors import InputError, Notes, listing, warn
from fdaxr._graph.gaps import with_nan
from fdaxr._graph.membership import Membership
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import ensure_fits
from fdaxr._graph.tasks import computed
from fdaxr._labelled.inputs.arranging import Arranged
from fdaxr._labelled.inputs.factors import check_cell_sizes
from fdaxr._labelled.inputs.layout import Roles
from fdaxr._labelled.inputs.variables import Variable
from fdaxr._labelled.procedures.trials import Study
from fdaxr._labelled.questions.options import Options
from fdaxr._labelled.results.datasets import is_kind
from fdaxr._labelled.stages.ask import Question, ask
from fdaxr._labelled.stages.linear_fit import fit_linear_model


@dataclass(frozen=True)
class _PilotStudy(Study):
    fitted: Array  # (curves, points, components)
    residuals: Array
    codes: Array
    curves_of: list[list[Array]]  # for each cell of `groups`, for each of its units

    def check(self, sizes: Array) -> None:
        check_cell_sizes(self.groups.factors, sizes.min(0), np.flatnonzero(self.sizes), "subject")

    def sample(self, sizes: Array, seed: int) -> Question:
        rng, question = generator(seed, Purpose.CURVES), self.question
        chosen = [
            units[i]
            for units, size in zip(self.curves_of, sizes, strict=True)
            for i in rng.integers(len(units) or 1, size=size)
        ]
        curves, who = (
            np.concatenate(chosen),
            np.repeat(np.arange(len(chosen)), list(map(len, chosen))),
        )
        signs = rng.choice([-1.0, 1.0], len(chosen))[who, None, None]
        variables, codes = question.variables.take(curves), self.codes[curves]
        if variables.subject is not None:
            subject = Variable(variables.subject.name, who, pd.RangeIndex(len(chosen)))
            variables = replace(variables, subject=subject)
        members = Membership(np.bincount(codes, minlength=len(question.source.counts)), codes)
        values = self.fitted[curves] + signs * self.residuals[curves]
        source = Arranged(question.layout, values, members, {})
        return replace(
            question, source=source, variables=variables, seed=seed, notes=Notes(quiet=True)
        )

    def trial(self, sizes: Array, seed: int) -> Array:
        try:
            return super().trial(sizes, seed)
        except (
            InputError
        ):  # A study that cannot be analysed, as one of a single sex, finds nothing.
            columns = len(self.question.family.names) * len(self.question.weighting.values)
            return np.zeros((len(self.methods), columns), bool)


def pilot_study(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray,
    roles: Roles,
    options: Options,
    methods: tuple[str, ...],
) -> Study:
    """The pilot's fitted effects are taken as true."""
    if is_kind(data, "model"):
        raise InputError(
            f"A model has no labels for {listing(options.of_linear_model)}. Pass pilot curves."
        )
    question = ask(data, hypotheses, roles, options)
    curves, layout = cast(Arranged, question.source), question.layout
    ensure_fits(32.0 * curves.values.size, "Simulating from this pilot", "Use part of it.")
    curves = replace(curves, values=with_nan(computed(curves.values)))
    fit = fit_linear_model(question, curves, Progress(False))
    terms, points = fit.model.terms, fit.points
    used, everything = np.flatnonzero(terms.cell >= 0), np.arange(len(terms.cell))
    design = np.hstack([np.eye(terms.cells)[terms.cell], terms.regressors(everything)])
    fitted = points.origin + points.unit * np.tensordot(design, points.parameters, (1, 1))
    # Residuals are smaller than the errors that they stand for.
    between = len(terms.key) - np.bincount(terms.stratum).size - terms.covariates.shape[1]
    residuals = (curves.values - fitted) * np.sqrt(len(terms.key) / max(between, 1))

    factors = {
        name: levels for name, levels in layout.factors.items() if name not in fit.model.within
    }
    groups = replace(
        layout, factors=factors, given_by=tuple(n for n in layout.given_by if n in factors)
    )
    index = np.unravel_index(terms.cell.clip(0), layout.shape(tuple(layout.factors)) or (1,))
    group = np.zeros(len(terms.cell), np.int64)
    for name, codes in zip(layout.factors, index, strict=False):
        group = group * len(factors[name]) + codes if name in factors else group
    curves_of: list[list[Array]] = [[] for _ in range(groups.size(tuple(factors)))]
    for places in pd.Series(used).groupby(terms.unit[used]).indices.values():
        curves_of[group[used[places[0]]]].append(used[places])
    sizes = np.array(list(map(len, curves_of)))
    if sizes[sizes > 0].min() < 8:
        warn(
            f"A group of the pilot has only {sizes[sizes > 0].min()} independent units to draw "
            "from, so this plan is rough.",
            question.notes,
        )
    outline = replace(question, source=replace(curves, values=np.empty(0)))
    return _PilotStudy(
        outline,
        methods,
        groups,
        sizes,
        len(used) / len(terms.key),
        fitted,
        residuals,
        terms.cell,
        curves_of,
    )
