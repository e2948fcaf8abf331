"""Stage 1: from arguments to a question that is checked as far as the labels allow."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.fit.terms import MOST_UNITS
from fdaxr._core.kernels.folding import KEEP, MAX
from fdaxr._core.kernels.simd import LANES
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.statistics import STATISTICS
from fdaxr._core.statistics.definition import NO_NEIGHBOURS, Neighbours
from fdaxr._errors import InputError, Notes, TooLargeError, listing
from fdaxr._graph.replicates import check_null_size
from fdaxr._graph.resources import active_client, ensure_fits, thread_count
from fdaxr._labelled.inputs.arranging import Arranged, arrange, check_curves
from fdaxr._labelled.inputs.dependence import (
    inherited_notes,
    notes_of_curves,
    warn_of_shared_subjects,
)
from fdaxr._labelled.inputs.factors import as_names
from fdaxr._labelled.inputs.layout import CLUSTER_NAMES, MODEL_NAMES, Layout, Roles
from fdaxr._labelled.inputs.variables import Variables, drop_unknown, read_variables
from fdaxr._labelled.inputs.weights import Weighting, warn_of_heavy_points
from fdaxr._labelled.questions.family import Family, make_family, null_values
from fdaxr._labelled.questions.options import Options, make_seed
from fdaxr._labelled.questions.roles import settle_roles
from fdaxr._labelled.results.datasets import (
    StoredMoments,
    check_stored_roles,
    is_kind,
    preparation_of,
    stored_cells,
    stored_factor,
)


@dataclass(frozen=True)
class Question:
    """What is to be tested, and how."""

    source: Arranged | StoredMoments
    family: Family
    null_value: Array  # (rows, points)
    weighting: Weighting
    variables: Variables
    neighbours: Neighbours
    options: Options
    seed: int
    replicates: int
    notes: Notes  # grows in each stage
    attrs: dict[str, object]  # what the result should say about the data

    @property
    def layout(self) -> Layout:
        """That of the data."""
        return self.source.layout

    @property
    def sampler(self) -> str:
        """The one that is to run: "auto" is the wild one wherever the paper's cannot serve."""
        automatic = self.options.sampler == "auto" and self.options.of_linear_model
        return "wild" if automatic else self.options.sampler


def take_curves(data: object, roles: Roles, subject: str | None = None) -> tuple[Arranged, Notes]:
    """The curves, and the warnings about them."""
    data = check_curves(data)
    curves, notes = arrange(data, roles), notes_of_curves(data)
    if subject is None:
        warn_of_shared_subjects(data, curves, notes)
    return curves, notes


def ask(
    data: xr.DataArray | xr.Dataset, hypotheses: str | xr.DataArray, roles: Roles, options: Options
) -> Question:
    """Match the hypotheses, null values and weights to the data. No curve is read."""
    hypotheses, roles = settle_roles(data, hypotheses, roles, subjects=options.subject is not None)
    variables = Variables()
    source: Arranged | StoredMoments
    if is_kind(data, "moments"):
        check_stored_roles(data, roles)
        cells, notes = stored_cells(data), inherited_notes(data)
        source = StoredMoments(cells, stored_factor(data, cells.layout))
        needs = [f"sampler={options.sampler!r}"] * SAMPLERS[options.sampler].resamples
        if needs := needs + options.of_linear_model:
            raise InputError(
                f"Moments cannot serve {listing(needs)}, as that works on the curves themselves. "
                "Pass the curves."
            )
    else:
        data = check_curves(data)
        source, notes = take_curves(data, roles, options.subject)
        covariates = as_names(options.covariates, "covariates")
        variables = read_variables(data, source, covariates, options.slope, options.subject)
        source = drop_unknown(source, variables, options.nan_policy, notes)
    question = pose(source, hypotheses, roles, options, notes, preparation_of(data))
    return replace(question, variables=variables)


def pose(
    source: Arranged | StoredMoments,
    hypotheses: str | xr.DataArray,
    roles: Roles,
    options: Options,
    notes: Notes,
    attrs: dict[str, object],
) -> Question:
    """The question about data that are arranged already."""
    layout, joint = source.layout, options.method == "gph"
    family = make_family(hypotheses, roles.by, layout, source.counts, notes, joint=joint)
    if isinstance(hypotheses, str) and not roles.by and options.slope is not None:
        family = replace(
            family, names=["slope"], rows=replace(family.rows, names=["slope"], blocks=["slope"])
        )
    columns = len(family.names) * layout.size(layout.across)
    replicates = 0 if options.method == "cafb" else options.replicates(columns, notes)
    check_null_size(replicates, columns)
    _check_result_size(family, layout)
    weighting = Weighting.of(options.weights, layout)
    if weighting.kind == "width" and STATISTICS[options.statistic].fold != MAX:
        warn_of_heavy_points(layout, notes)
    neighbours = NO_NEIGHBOURS
    if STATISTICS[options.statistic].fold == KEEP:
        _check_domain_size(family, layout, source.counts, options)
        from fdaxr._labelled.inputs.neighbours import find_neighbours  # SciPy is slow to import.

        neighbours = find_neighbours(layout, options.adjacency)
    _check_names(layout, options)
    return Question(
        source=source,
        family=family,
        null_value=null_values(options.null_value, "null_value", family, layout),
        weighting=weighting,
        variables=Variables(),
        neighbours=neighbours,
        options=options,
        seed=make_seed(options.rng),
        replicates=replicates,
        notes=notes,
        attrs=attrs,
    )


def _check_result_size(family: Family, layout: Layout) -> None:
    """Refuse pointwise variables that cannot be held."""
    points = layout.size(layout.points)
    bases = sum(h.matrix.size for h in family.hypotheses)
    ensure_fits(
        8.0 * points * (8 * len(family.matrix) + 2 * bases),
        f"The result for {len(family.matrix):,} contrasts at {points:,} points",
        "Test fewer contrasts, or use a coarser grid (fdaxr.regrid).",
    )


def _check_domain_size(family: Family, layout: Layout, counts: Array, options: Options) -> None:
    """A cluster may reach across the whole domain, so one task has to hold all its points."""
    points, units = layout.size(layout.points), np.minimum(counts, MOST_UNITS)
    regressors = len(as_names(options.covariates, "covariates")) + (options.slope is not None)
    width = 1 + bool(regressors or options.subject) * 2 * (len(counts) + regressors)
    columns = sum(units[h.cells].sum() * len(h.matrix) ** 2 for h in family.hypotheses) * width
    need = 4 * (
        LANES * (len(family.names) + 8) + columns + 3 * units.sum() * family.matrix.shape[2]
    )
    what = f"statistic={options.statistic!r} holds all {points:,} points in each task, and"
    way_out = "Use statistic='supremum', which works in tiles, or a coarser grid (fdaxr.regrid)."
    if points * LANES >= 2**31:
        raise TooLargeError(f"{what} that is too many. {way_out}")
    threads = 1 if active_client() else thread_count()
    ensure_fits(float(need) * points * threads, what, way_out, place="worker")


def _check_names(layout: Layout, options: Options) -> None:
    """Variables that only some options add may not clash with a factor or a dimension."""
    taken = set(MODEL_NAMES if options.of_linear_model else ())
    taken |= set(CLUSTER_NAMES if STATISTICS[options.statistic].clusters else ())
    for name in taken.intersection((*layout.factors, *layout.axes)):
        raise InputError(
            f"This result uses the name {name!r} itself. Rename yours first: "
            f"x.rename({name}='{name}_id')."
        )
