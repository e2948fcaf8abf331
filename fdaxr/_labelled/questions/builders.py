"""The rows of the usual hypotheses, from the levels of a design."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, unknown
from fdaxr._graph.resources import ensure_fits
from fdaxr._labelled.inputs.arranging import check_curves
from fdaxr._labelled.inputs.factors import (
    Levels,
    curve_dimension,
    find_level,
    group_curves,
    plain_labels,
)
from fdaxr._labelled.inputs.layout import axis, with_factor_names

Data = xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class Design:
    """The levels of some factors, and which of their combinations have curves."""

    levels: Levels
    occupied: Array


@dataclass(frozen=True)
class ContrastRows:
    """Contrasts before they are labelled as an array."""

    levels: Levels
    names: list[str]
    blocks: list[str]
    matrix: Array  # (rows, *levels)

    def to_array(self) -> xr.DataArray:
        """With dimensions (contrast, *factors)."""
        coords = {name: axis(name, levels) for name, levels in self.levels.items()}
        coords["contrast"] = axis("contrast", self.names)
        coords["block"] = xr.Variable("contrast", np.array(self.blocks, object))
        # With these a test can tell that families were joined, or a difference cut in two.
        attrs = {"built_size": self.matrix.size}
        attrs |= {"zero_sum_over": self.matrix[0].size} if self.sum_to_zero().all() else {}
        return xr.DataArray(self.matrix, coords, ("contrast", *self.levels), "coefficients", attrs)

    @property
    def _flat(self) -> Array:
        return self.matrix.reshape(len(self.matrix), -1)

    def sum_to_zero(self) -> Array:
        """Which rows are differences."""
        return np.asarray(np.abs(self._flat.sum(1)) <= 1e-9 * np.abs(self._flat).sum(1))


def design_of(data: Data, names: Sequence[str]) -> Design:
    """The design of curves, moments or a model. A dimension counts as a within-subject factor."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError("A builder takes labelled curves first. Make them with fdaxr.curves.")
    if isinstance(data, xr.DataArray) or "kind" not in data.attrs:
        data = with_factor_names(check_curves(data))
    dims = [name for name in names if name in data.dims and data.get_index(name).is_unique]
    levels = {name: plain_labels(data.get_index(name)) for name in dims}
    occupied = xr.Variable((), True)
    if between := [name for name in names if name not in dims]:
        if isinstance(data, xr.Dataset):
            raise unknown("factor", between[0], data.get("cell_size", data).dims)
        found, members = group_curves(data, between, data.sizes[curve_dimension(data, between)])
        counts = members.counts.reshape(tuple(map(len, found.values())))
        levels, occupied = levels | found, xr.Variable(between, counts > 0)
    elif isinstance(data, xr.Dataset) and "cell_size" in data:
        size = data["cell_size"].variable
        occupied = size.sum([dim for dim in size.dims if dim not in names]) > 0
    sizes = {name: len(levels[name]) for name in names}
    return Design({name: levels[name] for name in names}, occupied.set_dims(sizes).values)


# A rule turns the labels of some groups into rows: a name and a coefficient for each group.
Rule = Callable[[list[str]], list[tuple[str, dict[int, float]]]]


def _pairs(pairs: Callable[[int], Iterable[tuple[int, int]]]) -> Rule:
    return lambda names: [
        (f"{names[j]} - {names[i]}", {i: -1.0, j: 1.0}) for i, j in pairs(len(names))
    ]


def _from_mean(names: list[str]) -> list[tuple[str, dict[int, float]]]:
    k = len(names)
    return [(f"{names[i]} - mean", {j: (i == j) - 1 / k for j in range(k)}) for i in range(k)]


def _each(names: list[str]) -> list[tuple[str, dict[int, float]]]:
    return [(name or "mean", {i: 1.0}) for i, name in enumerate(names)]


def _against(control: str) -> Rule:
    def rule(names: list[str]) -> list[tuple[str, dict[int, float]]]:
        if control not in names:
            raise InputError(f"The control {control!r} has no curves to compare with.")
        i = names.index(control)
        return _pairs(lambda k: [(i, j) for j in range(k) if j != i])(names)

    return rule


def _cell_labels(levels: Sequence[Iterable[Hashable]]) -> list[str]:
    return [", ".join(map(str, cell)) for cell in itertools.product(*levels)]


def _strata(design: Design, by: Sequence[str]) -> list[str]:
    """For each combination of the design's other factors, the ending of its hypotheses' names."""
    others = [[f"{n}={v}" for v in levels] for n, levels in design.levels.items() if n not in by]
    return [f" | {where}" if others else "" for where in _cell_labels(others)]


def _compare(
    design: Design, by: Sequence[str], rule: Rule, block: str | None = None
) -> ContrastRows:
    """Apply a rule to the cells of `by`, for each combination of the design's other factors."""
    labels = _cell_labels([design.levels[name] for name in by])
    occupied = design.occupied.reshape(len(labels), -1)
    if len(labels) > 2000:
        raise InputError(
            f"{listing(by)} has {len(labels):,} levels. Is it an identifier? `by` names the groups."
        )
    names, blocks, entries = [], [], []
    for stratum, suffix in enumerate(_strata(design, by)):
        cells = np.flatnonzero(occupied[:, stratum])
        if len(cells) < 2 and rule is not _each:
            raise InputError(
                f"A comparison needs at least 2 levels of {listing(by)}, but there is only "
                f"{listing(labels[i] for i in cells)}{suffix}. To test one group against a "
                "reference curve, use the hypotheses 'each' with `null_value`."
            )
        for name, weights in rule([labels[i] for i in cells]):
            names.append(name + suffix)
            blocks.append((block or name) + suffix)
            entries.append(((cells[list(weights)], stratum), list(weights.values())))
    what = f"A matrix of {len(names):,} contrasts"
    ensure_fits(24.0 * len(names) * occupied.size, what, "Compare fewer groups, or use dunnett.")
    matrix = np.zeros((len(names), *occupied.shape))
    for row, (where, coefficients) in zip(matrix, entries, strict=True):
        row[where] = coefficients
    return ContrastRows(design.levels, names, blocks, matrix.reshape(-1, *design.occupied.shape))


def against_control(design: Design, by: Sequence[str], control: object = None) -> ContrastRows:
    """Dunnett's rows."""
    if control is None:
        first = design.occupied.reshape(math.prod(len(design.levels[n]) for n in by), -1).any(1)
        name = _cell_labels([design.levels[n] for n in by])[int(first.argmax())]
    else:
        name = _cell_labels([[design.levels[n][i]] for n, i in locate(design, by, control)])[0]
    return _compare(design, by, _against(name))


def locate(design: Design, by: Sequence[str], cell: object) -> list[tuple[str, int]]:
    """Each factor with the position of its level in `cell`."""
    labels = cell if len(by) > 1 and isinstance(cell, tuple | list) else (cell,)
    if len(labels) != len(by):
        raise InputError(f"{cell!r} must be a tuple with one level for each of {listing(by)}.")
    return [(n, find_level(design.levels[n], v, n)) for n, v in zip(by, labels, strict=True)]


def factorial_rows(design: Design, by: Sequence[str], differences: bool = False) -> ContrastRows:
    """Each level against the mean of all; or with `differences`, against the first."""
    for name in by:
        if len(design.levels[name]) < 2:
            raise InputError(f"{name!r} has one level, so it has no effect. Leave it out of `by`.")
    strata, what = _strata(design, by), f"A factorial design of {design.occupied.size:,} cells"
    rows = len(strata) * math.prod(len(design.levels[name]) + 1 for name in by)
    ensure_fits(24.0 * rows * design.occupied.size, what, "Use fewer factors or levels.")
    names, blocks, parts = [], [], []
    effects = [e for order in range(len(by)) for e in itertools.combinations(by, order + 1)]
    for (stratum, suffix), effect in itertools.product(enumerate(strata), effects):
        terms, labels = [], []
        for name in by:
            levels, k = design.levels[name], len(design.levels[name])
            if name not in effect:
                terms.append(np.full((1, k), 1 / k))
            elif differences:
                terms.append(np.eye(k)[1:] - np.eye(k)[0])
                labels.append([f"{level} - {levels[0]}" for level in levels[1:]])
            else:
                terms.append(np.eye(k) - 1 / k)
                labels.append(list(levels))
        parts.append(reduce(np.kron, [*terms, np.eye(len(strata))[[stratum]]]))
        names += [f"{':'.join(effect)}: {label}{suffix}" for label in _cell_labels(labels)]
        blocks += [":".join(effect) + suffix] * len(parts[-1])
    matrix = np.concatenate(parts).reshape(-1, *design.occupied.shape)
    return ContrastRows(design.levels, names, blocks, matrix)


BUILDERS: dict[str, Callable[[Design, Sequence[str]], ContrastRows]] = {
    "tukey": lambda d, by: _compare(d, by, _pairs(lambda k: itertools.combinations(range(k), 2))),
    "dunnett": against_control,
    "sequential": lambda d, by: _compare(d, by, _pairs(lambda k: itertools.pairwise(range(k)))),
    "grand_mean": lambda d, by: _compare(d, by, _from_mean),
    "equality": lambda d, by: _compare(d, by, _from_mean, block=", ".join(by)),
    "factorial": factorial_rows,
    "each": lambda d, by: _compare(d, by, _each),
}


def every_built_row(levels: Levels) -> Iterator[tuple[str, Array]]:
    """The name and coefficients of each row that a builder can make of these factors."""
    for order in itertools.permutations(levels):
        shape = [len(levels[name]) for name in order]
        design = Design({name: levels[name] for name in order}, np.ones(shape, bool))
        for by in (order[: count + 1] for count in range(len(order))):
            rules = [_pairs(lambda k: itertools.permutations(range(k), 2)), _from_mean, _each]
            with suppress(InputError):
                families = [_compare(design, by, rule) for rule in rules]
                families += [factorial_rows(design, by, way) for way in (False, True)]
                for rows in families:
                    matrix = rows.matrix.transpose(0, *(1 + order.index(name) for name in levels))
                    yield from zip(rows.names, matrix, strict=True)


def zero_contrast(name: object) -> InputError:
    """The error for a row without weight."""
    return InputError(f"The contrast {name!r} is all zero, so it tests nothing. Fill or drop it.")
