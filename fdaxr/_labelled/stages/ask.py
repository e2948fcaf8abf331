"""Stage 1: from arguments to a question that is checked as far as the labels allow."""

from dataclasses import dataclass

import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.folding import MAX
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import Notes
from fdaxr._graph.replicates import check_null_size
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.arranging import Arranged, arrange, check_curves
from fdaxr._labelled.inputs.dependence import (
    inherited_notes,
    notes_of_curves,
    warn_of_shared_subjects,
)
from fdaxr._labelled.inputs.layout import Layout, Roles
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
    options: Options
    seed: int
    replicates: int
    notes: Notes  # grows in each stage
    attrs: dict[str, object]  # what the result should say about the data

    @property
    def layout(self) -> Layout:
        """That of the data."""
        return self.source.layout


def take_curves(data: object, roles: Roles) -> tuple[Arranged, Notes]:
    """Curves that are to be treated as independent, and the warnings about them."""
    data = check_curves(data)
    curves, notes = arrange(data, roles), notes_of_curves(data)
    warn_of_shared_subjects(data, curves, notes)
    return curves, notes


def ask(
    data: xr.DataArray | xr.Dataset, hypotheses: str | xr.DataArray, roles: Roles, options: Options
) -> Question:
    """Match the hypotheses, null values and weights to the data. No curve is read."""
    hypotheses, roles = settle_roles(data, hypotheses, roles)
    source: Arranged | StoredMoments
    if is_kind(data, "moments"):
        check_stored_roles(data, roles)
        cells, notes = stored_cells(data), inherited_notes(data)
        source = StoredMoments(cells, stored_factor(data, cells.layout))
    else:
        source, notes = take_curves(data, roles)
    return pose(source, hypotheses, roles, options, notes, preparation_of(data))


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
    columns = len(family.names) * layout.size(layout.across)
    replicates = 0 if options.method == "cafb" else options.replicates(columns, notes)
    check_null_size(replicates, columns)
    _check_result_size(family, layout)
    weighting = Weighting.of(options.weights, layout)
    if weighting.kind == "width" and STATISTICS[options.statistic].fold != MAX:
        warn_of_heavy_points(layout, notes)
    return Question(
        source=source,
        family=family,
        null_value=null_values(options.null_value, "null_value", family, layout),
        weighting=weighting,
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
