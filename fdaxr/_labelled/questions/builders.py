"""The rows of the usual hypotheses, from the levels of a design."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, unknown
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.factors import (
    Levels,
    cell_codes,
    curve_dimension,
    find_level,
    plain_labels,
)
from fdaxr._labelled.inputs.layout import axis

Data = xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class Design:
    """The levels of some factors, and which of their combinations have curves."""

    levels: Levels
    occupied: Array


@dataclass(frozen=True)
class Rows:
    """Contrasts before they are labelled as an array."""

    levels: Levels
    names: list[str]
    blocks: list[str]
    matrix: Array  # (rows, *levels)

    def to_array(self) -> xr.DataArray:
        """With dimensions (contrast, *factors)."""
        coords: dict[str, Any] = {name: axis(name, own) for name, own in self.levels.items()}
        coords["contrast"] = axis("contrast", self.names)
        coords["block"] = ("contrast", np.array(self.blocks, object))
        # With this a test can tell that a selection of levels has cut a difference in two.
        attrs = {"zero_sum_over": self.matrix[0].size} if self.sum_to_zero().all() else {}
        return xr.DataArray(self.matrix, coords, ("contrast", *self.levels), "coefficients", attrs)

    def sum_to_zero(self) -> Array:
        """Which rows are differences."""
        flat = self.matrix.reshape(len(self.matrix), -1)
        return np.asarray(np.abs(flat.sum(1)) <= 1e-9 * np.abs(flat).sum(1))


def design_of(data: Data, names: Sequence[str]) -> Design:
    """The design of curves, moments or a model. A dimension counts as a within-subject factor."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError("A builder takes labelled curves first. Make them with fdaxr.curves.")
    if not names:
        raise InputError("`by` must name at least one factor.")
    if {"contrast", "block"} & set(names):
        raise InputError(
            "Contrasts use the names 'contrast' and 'block' themselves. Rename the factor first: "
            "x.rename(block='block_id')."
        )
    dims = [name for name in names if name in data.dims and data.get_index(name).is_unique]
    levels = {name: plain_labels(data.get_index(name)) for name in dims}
    occupied = xr.Variable((), True)
    if between := [name for name in names if name not in dims]:
        if isinstance(data, xr.Dataset):
            raise unknown("factor", between[0], data.get("cell_size", data).dims)
        own, codes = cell_codes(data, between, data.sizes[curve_dimension(data, between)])
        shape = [len(labels) for labels in own.values()]
        counts = np.bincount(codes, minlength=math.prod(shape)).reshape(shape)
        levels, occupied = levels | own, xr.Variable(between, counts > 0)
    elif isinstance(data, xr.Dataset) and "cell_size" in data:
        size = data["cell_size"].variable
        occupied = size.sum([dim for dim in size.dims if dim not in names]) > 0
    sizes = {name: len(levels[name]) for name in names}
    return Design({name: levels[name] for name in names}, occupied.set_dims(sizes).values)


# A rule turns the labels of some groups into rows: a name and a coefficient for each group.
Rule = Callable[[list[str]], list[tuple[str, dict[int, float]]]]


def _pairs(pairs: Callable[[int], Any]) -> Rule:
    return lambda names: [
        (f"{names[j]} - {names[i]}", {i: -1.0, j: 1.0}) for i, j in pairs(len(names))
    ]


def _from_mean(names: list[str]) -> list[tuple[str, dict[int, float]]]:
    k = len(names)
    return [(f"{names[i]} - mean", {j: (i == j) - 1 / k for j in range(k)}) for i in range(k)]


def _against(control: str) -> Rule:
    def rule(names: list[str]) -> list[tuple[str, dict[int, float]]]:
        if control not in names:
            raise InputError(f"The control {control!r} has no curves to compare with.")
        i = names.index(control)
        return _pairs(lambda k: [(i, j) for j in range(k) if j != i])(names)

    return rule


def _cell_labels(levels: Sequence[Any]) -> list[str]:
    return [", ".join(map(str, cell)) for cell in itertools.product(*levels)]


def _compare(design: Design, by: Sequence[str], rule: Rule, block: str | None = None) -> Rows:
    """Apply a rule to the cells of `by`, for each combination of the design's other factors."""
    labels = _cell_labels([design.levels[name] for name in by])
    within = [[f"{n}={v}" for v in own] for n, own in design.levels.items() if n not in by]
    occupied = design.occupied.reshape(len(labels), -1)
    if len(labels) > 2000:
        raise InputError(
            f"{listing(by)} has {len(labels):,} levels. Is it an identifier? `by` names the groups."
        )
    rows = []
    for stratum, where in enumerate(_cell_labels(within)):
        cells, suffix = np.flatnonzero(occupied[:, stratum]), f" | {where}" if within else ""
        if len(cells) < 2:
            raise InputError(
                f"A comparison needs at least 2 levels of {listing(by)}, but there is only "
                f"{listing(labels[i] for i in cells)}{suffix}. To test one group against a "
                "reference curve, use contrasts.custom with `null_value`."
            )
        for name, own in rule([labels[i] for i in cells]):
            rows.append((name + suffix, (block or name) + suffix, stratum, cells[list(own)], own))
    what = f"A matrix of {len(rows):,} contrasts"
    ensure_fits(24.0 * len(rows) * occupied.size, what, "Compare fewer groups, or use dunnett.")
    matrix = np.zeros((len(rows), *occupied.shape))
    for i, (_, _, stratum, cells, own) in enumerate(rows):
        matrix[i, cells, stratum] = list(own.values())
    names, blocks = [row[0] for row in rows], [row[1] for row in rows]
    return Rows(design.levels, names, blocks, matrix.reshape(-1, *design.occupied.shape))


def against_control(design: Design, by: Sequence[str], control: Any = None) -> Rows:
    """Dunnett's rows."""
    if control is None:
        first = design.occupied.reshape(math.prod(len(design.levels[n]) for n in by), -1).any(1)
        name = _cell_labels([design.levels[n] for n in by])[int(first.argmax())]
    else:
        name = _cell_labels([[design.levels[n][i]] for n, i in locate(design, by, control)])[0]
    return _compare(design, by, _against(name))


def locate(design: Design, by: Sequence[str], cell: Any) -> list[tuple[str, int]]:
    """Each factor with the position of its level in `cell`."""
    labels = cell if len(by) > 1 and isinstance(cell, tuple | list) else (cell,)
    if len(labels) != len(by):
        raise InputError(f"{cell!r} must be a tuple with one level for each of {listing(by)}.")
    return [(n, find_level(design.levels[n], v, n)) for n, v in zip(by, labels, strict=True)]


def _factorial(design: Design, by: Sequence[str]) -> Rows:
    for name in by:
        if len(design.levels[name]) < 2:
            raise InputError(f"{name!r} has one level, so it has no effect. Leave it out of `by`.")
    within = [[f"{n}={v}" for v in own] for n, own in design.levels.items() if n not in by]
    strata = [f" | {where}" if within else "" for where in _cell_labels(within)]
    what = f"A factorial design of {design.occupied.size:,} cells"
    rows = len(strata) * math.prod(len(design.levels[name]) + 1 for name in by)
    ensure_fits(24.0 * rows * design.occupied.size, what, "Use fewer factors or levels.")
    names, blocks, parts = [], [], []
    effects = [e for order in range(len(by)) for e in itertools.combinations(by, order + 1)]
    for (stratum, suffix), effect in itertools.product(enumerate(strata), effects):
        sizes = [(len(design.levels[name]), name in effect) for name in by]
        terms = [np.eye(k) - 1 / k if tested else np.full((1, k), 1 / k) for k, tested in sizes]
        parts.append(reduce(np.kron, [*terms, np.eye(len(strata))[[stratum]]]))
        own = _cell_labels([design.levels[name] for name in effect])
        names += [f"{':'.join(effect)}: {label}{suffix}" for label in own]
        blocks += [":".join(effect) + suffix] * len(own)
    matrix = np.concatenate(parts).reshape(-1, *design.occupied.shape)
    return Rows(design.levels, names, blocks, matrix)


BUILDERS: dict[str, Callable[[Design, Sequence[str]], Rows]] = {
    "tukey": lambda d, by: _compare(d, by, _pairs(lambda k: itertools.combinations(range(k), 2))),
    "dunnett": against_control,
    "sequential": lambda d, by: _compare(d, by, _pairs(lambda k: itertools.pairwise(range(k)))),
    "grand_mean": lambda d, by: _compare(d, by, _from_mean),
    "equality": lambda d, by: _compare(d, by, _from_mean, block=", ".join(by)),
    "factorial": _factorial,
}


def zero_contrast(name: object) -> InputError:
    """The error for a row without weight."""
    return InputError(f"The contrast {name!r} is all zero, so it tests nothing. Fill or drop it.")
