"""Whether a design can support its linear model and its hypotheses, judged from the labels."""

from functools import reduce

import numpy as np

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.fit.least_squares import Influence
from fdaxr._core.fit.terms import Terms
from fdaxr._errors import InputError, Notes, listing, plural, warn
from fdaxr._labelled.inputs.factors import cell_name, check_cell_sizes
from fdaxr._labelled.inputs.layout import Layout
from fdaxr._labelled.inputs.subjects import varies_within
from fdaxr._labelled.inputs.variables import ModelTerms
from fdaxr._labelled.questions.family import Family


def members_of(terms: Terms, cells: Array) -> Array:
    """The units that have a curve in some of the cells."""
    wanted = np.zeros(terms.cells + 1, bool)
    wanted[cells] = True
    return np.flatnonzero(np.bincount(terms.unit[wanted[terms.cell]]))


def degrees_of_freedom(terms: Terms, family: Family) -> Array:
    """For each hypothesis, the units that it involves less the between-subject parameters."""
    used = terms.cell >= 0

    def is_between(column: Array) -> bool:
        return not (terms.has_subjects and varies_within(column[used], terms.unit[used]))

    shared = sum(map(is_between, terms.covariates.T))
    each = 1 + (terms.slope is not None and is_between(terms.slope))
    members = (members_of(terms, hypothesis.cells) for hypothesis in family.hypotheses)
    return np.array(
        [len(u) - each * np.count_nonzero(np.bincount(terms.stratum[u])) - shared for u in members]
    )


def check_regressors(model: ModelTerms, family: Family, layout: Layout) -> None:
    """Refuse a slope that a cell cannot estimate, and covariates that say nothing new."""
    terms, used = model.terms, model.terms.cell >= 0
    cell, counts = terms.cell[used], np.bincount(terms.cell[used], minlength=terms.cells)

    def along_cells(values: Array, direction: Array) -> Array:
        length = np.bincount(cell, direction * direction, terms.cells)
        slope = quotient(
            np.bincount(cell, values * direction, terms.cells), length * (length > 1e-12)
        )
        return np.asarray(values - slope[cell] * direction)

    directions = [np.ones(len(cell))]
    if terms.slope is not None and model.slope is not None:
        directions.append(along_cells(terms.slope[used], directions[0]))
        flat = np.bincount(cell, directions[1] ** 2, terms.cells) < 1e-10
        for bad in family.cells[flat[family.cells] | (counts[family.cells] < 3)]:
            cause = "it is the same for all its curves" if flat[bad] else "it has under 3 curves"
            raise InputError(
                f"{cell_name(layout.factors, bad)} cannot estimate a slope of "
                f"{model.slope.name!r}: {cause}. Drop that cell, or use {model.slope.name!r} in "
                "`covariates`."
            )
    earlier: list[Array] = []
    for column, values in zip(model.columns, terms.covariates[used].T, strict=True):
        rest, cause = reduce(along_cells, directions, values), "the factors"
        cause += " and the slope" * (len(directions) > 1)
        if rest @ rest > 1e-10 * len(rest):
            cause = listing(repr(other.name) for other in model.columns[: len(earlier)])
            rest = rest - sum(other * (other @ rest) for other in earlier)
        if rest @ rest <= 1e-10 * len(rest):
            raise InputError(
                f"The covariate {column.name!r} is collinear with {cause}, so their effects cannot "
                "be told apart. Leave it out."
            )
        earlier.append(rest / np.sqrt(rest @ rest))


def check_support(terms: Terms, family: Family, layout: Layout) -> None:
    """Refuse a hypothesis with more rows than its units can give a covariance for."""
    unit = "subject" if terms.has_subjects else "curve"
    if terms.has_subjects:
        used = terms.cell >= 0
        slots = np.unique(terms.unit[used] * terms.cells + terms.cell[used])
        check_cell_sizes(
            layout.factors, np.bincount(slots % terms.cells, None, terms.cells), family.cells, unit
        )
    left = degrees_of_freedom(terms, family)
    for name, hypothesis, dof in zip(family.names, family.hypotheses, left, strict=True):
        if len(hypothesis.matrix) > dof:
            count = plural(len(members_of(terms, hypothesis.cells)), unit)
            raise InputError(
                f"{name!r} has {plural(len(hypothesis.matrix), 'independent row')}, but its "
                f"{count} can support only {max(dof, 0)}. Test the rows apart (with 'tukey', or "
                f"`across` in place of `components`), use fewer covariates, or add {unit}s."
            )


def warn_of_design(model: ModelTerms, family: Family, layout: Layout, notes: Notes) -> None:
    """Point out comparisons that rest on extrapolation, and ids that seem to collide."""
    terms, used = model.terms, model.terms.cell >= 0
    cell, unit = terms.cell[used], terms.unit[used]
    for column, values in zip(model.columns, terms.covariates[used].T, strict=True):
        low, high = np.full(terms.cells, np.inf), np.full(terms.cells, -np.inf)
        np.minimum.at(low, cell, values)
        np.maximum.at(high, cell, values)
        for cells in (hypothesis.cells for hypothesis in family.hypotheses):
            first, second = cells[high[cells].argmin()], cells[low[cells].argmax()]
            if high[first] < low[second]:
                warn(
                    f"{cell_name(layout.factors, first)} and {cell_name(layout.factors, second)} "
                    f"do not overlap in {column.name!r}. Their adjusted comparison is an "
                    "extrapolation, and is right only if the effect is linear across the gap.",
                    notes,
                )
                break
    codes = np.unravel_index(cell, layout.shape(tuple(layout.factors)) or (1,))
    for name in model.within:
        level = codes[list(layout.factors).index(name)]
        levels = np.bincount(
            np.unique(unit * len(layout.factors[name]) + level) // len(layout.factors[name])
        )
        if 4 * (changing := int((levels > 1).sum())) < (np.bincount(unit) > 1).sum():
            warn(
                f"{name!r} changes within only {plural(changing, 'subject')}, so it is treated as "
                "a within-subject factor. If different people share an id, give them different "
                "names.",
                notes,
            )


def check_influence(influence: Influence, family: Family, unit: str, notes: Notes) -> None:
    """Refuse a contrast without a variance, and point out one that a single unit carries."""
    copies = len(family.matrix) // len(family.rows.names)
    for row in np.flatnonzero(~influence.can_test(family.matrix)):
        raise InputError(
            f"The variance of {family.rows.names[row // copies]!r} cannot be estimated, as a "
            f"single {unit} settles part of it. Merge rare categories of the covariates, or drop "
            f"that {unit}."
        )
    for name, row in zip(family.rows.names, family.matrix[::copies], strict=True):
        share = (np.tensordot(influence.loading, row, (1, 0)) ** 2).sum((1, 2))
        if len(share) > 3 and share.max() > 0.6 * share.sum():
            warn(
                f"One {unit} carries {share.max() / share.sum():.0%} of the weight of {name!r}, so "
                "its p-value is unreliable. Look for an extreme covariate or a rare category.",
                notes,
            )
            return
