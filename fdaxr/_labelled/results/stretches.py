"""Where curves differ: intervals and clusters."""

import math
import operator
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, quotient
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import InputError
from fdaxr._labelled.inputs.grid import breaks, is_ordered
from fdaxr._labelled.results.datasets import sort_points, stored_roles
from fdaxr._labelled.results.effects import block_rows
from fdaxr._labelled.results.summary import with_hypotheses, with_pvalue_text


def require_bands(result: xr.Dataset) -> None:
    """Explain why a result cannot say where the curves differ."""
    if "lower" not in result:
        if "cluster" in result:
            raise InputError(
                "This result has clusters, not bands or intervals. List them with fdaxr.clusters, "
                "or run the test with statistic='supremum'."
            )
        raise InputError(
            "This result has no bands or intervals. Its statistic judges each curve as a whole, "
            "so it cannot say where a difference lies. Run fdaxr.mgph or fdaxr.gph with "
            "statistic='supremum', which controls the error over all points."
        )


def intervals(result: xr.Dataset) -> pd.DataFrame:
    """List the stretches where curves differ.

    A stretch is a run of neighbouring grid points whose ``pointwise_pvalue`` is at most alpha.
    For a hypothesis of one row it also ends where the difference changes sign. None crosses a
    break in the grid.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph` or `gph` with ``statistic="supremum"``.

    Returns
    -------
    pandas.DataFrame
        For each stretch its ``hypothesis``; its ``start``, ``end`` and ``peak`` in the units of
        the domain; the number of ``points``; and at the peak the ``direction`` ("positive" or
        "negative"), ``estimate``, ``effect_size``, ``pvalue`` and ``pvalue_text``. For several rows
        or components they describe the ``contrast`` that is most standard errors from its null.
        On a surface a stretch is a connected region, with ``lat_start`` and so on.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), statistic="supremum", rng=1)
    >>> fdaxr.intervals(result)[["hypothesis", "direction"]].values.tolist()
    [['C - A', 'positive'], ['C - B', 'positive']]
    """
    result = with_hypotheses(result)
    require_bands(result)
    roles, alpha = stored_roles(result), result.attrs["alpha"]
    data = _by_column(result, "pointwise_pvalue", "standard_error", "effect_size")
    prefixes = [""] if len(roles.dim) == 1 else [f"{dim}_" for dim in roles.dim]
    free = [dim for dim in roles.components if dim in result["estimate"].dims]
    columns = ["hypothesis", *roles.across]
    columns += [prefix + edge for prefix in prefixes for edge in ("start", "end", "peak")]
    columns += ["points", "contrast", *free, "direction", "estimate", "effect_size", "pvalue"]
    records = [
        where + found
        for where, part in _columns(data, data["pointwise_pvalue"] <= alpha)
        for found in _stretches(part, roles.dim, free, alpha)
    ]
    return with_pvalue_text(pd.DataFrame(records, columns=columns), result)


def _by_column(result: xr.Dataset, *names: str) -> xr.Dataset:
    """Some variables in memory, with the points in order and last."""
    roles = stored_roles(result)
    components = math.prod(result.sizes.get(dim, 1) for dim in roles.components)
    lost = set(result["hypothesis"].values) - set(result["block"].values)
    if (
        lost
        or components != result.sizes.get("whitened", components)
        or set(roles.dim) - set(result.dims)
    ):
        raise InputError(
            "Intervals and clusters belong to whole hypotheses. Keep their contrasts, dimensions "
            "and all components, and select along 'hypothesis'."
        )
    data = sort_points(result[["pointwise", "estimate", "null_value", *names]].compute())
    return data.transpose("hypothesis", *roles.across, "contrast", ..., *roles.dim)


def _columns(data: xr.Dataset, marked: xr.DataArray) -> Iterator[tuple[list[Hashable], xr.Dataset]]:
    """The labels and the data of each hypothesis and channel that has a marked point."""
    marked = marked.any(stored_roles(data).dim)
    for index in np.argwhere(marked.values):
        part = data.isel(dict(zip(marked.dims, index, strict=True)))
        where = [data.indexes[dim][i] for dim, i in zip(marked.dims, index, strict=True)]
        yield where, part.isel(contrast=part["block"].values == part["hypothesis"].item())


def _regions(marked: Array, axes: Sequence[pd.Index]) -> Array:
    """Number the connected sets of marked points. An empty slice parts the sides of a break."""
    import scipy.ndimage

    places = [np.arange(len(labels)) + np.append(0, breaks(labels).cumsum()) for labels in axes]
    spread = np.zeros([at[-1] + 1 for at in places], bool)
    spread[np.ix_(*places)] = marked
    return np.asarray(scipy.ndimage.label(spread)[0][np.ix_(*places)])


def _points_of(numbers: Array) -> Iterator[tuple[Array, ...]]:
    """The index of each numbered set's points."""
    flat = np.flatnonzero(numbers)
    flat = flat[np.argsort(numbers.ravel()[flat], kind="stable")]
    for part in (
        np.split(flat, np.flatnonzero(np.diff(numbers.ravel()[flat])) + 1) if len(flat) else ()
    ):
        yield np.unravel_index(part, numbers.shape)


def _stretches(
    part: xr.Dataset, domain: tuple[str, ...], free: list[str], alpha: float
) -> list[list[object]]:
    part = part.transpose("contrast", *free, *domain)
    pvalue, pointwise = part["pointwise_pvalue"].values, part["pointwise"].values
    score = quotient((part["estimate"] - part["null_value"]).values, part["standard_error"].values)
    score = np.nan_to_num(score).reshape(-1, *pvalue.shape)
    one_way = np.allclose(np.abs(score), np.abs(score[0]))
    axes, found = [part.indexes[dim] for dim in domain], []
    for side in [score[0] > 0, score[0] < 0] if one_way else [True]:
        for inside in _points_of(_regions((pvalue <= alpha) & side, axes)):
            peak = tuple(int(at[pointwise[inside].argmax()]) for at in inside)
            size = np.abs(np.moveaxis(score, 0, -1)[peak])
            row = int((size >= size.max() * (1 - 1e-9)).argmax())
            which = np.unravel_index(row, part["estimate"].shape[: 1 + len(free)])
            record = [
                labels[i]
                for labels, at, top in zip(axes, inside, peak, strict=True)
                for i in (at.min(), at.max(), top)
            ]
            record.append(len(inside[0]))
            record += [
                part.indexes[dim][i] for dim, i in zip(["contrast", *free], which, strict=True)
            ]
            record.append("positive" if score[row, *peak] > 0 else "negative")
            record += [part[name].values[*which, *peak] for name in ("estimate", "effect_size")]
            found.append(([at.min() for at in inside], [*record, pvalue[peak]]))
    return [record for _, record in sorted(found, key=operator.itemgetter(0))]


def clusters(result: xr.Dataset) -> pd.DataFrame:
    """List the clusters of a test with ``statistic="cluster"`` or ``"tfce"``.

    A cluster's p-value says that the curves differ, not at which of its points.

    Parameters
    ----------
    result : xarray.Dataset
        From `mgph` or `gph`. With "cluster", every set of neighbouring points beyond the threshold
        is listed. With "tfce", the sets of rejected points are, each with its smallest p-value.

    Returns
    -------
    pandas.DataFrame
        For each cluster its ``hypothesis``, ``start`` and ``end``, the number of ``points``, its
        ``direction``, its ``mass``, and its adjusted ``pvalue`` and ``pvalue_text``. The direction
        is that of the row named in ``contrast``, or "any" for a hypothesis of several independent
        rows. A domain of several dimensions has ``start_DIM`` and ``end_DIM`` for each, and
        ``members_DIM`` where the labels are text, as those of channels are.

    Examples
    --------
    >>> import fdaxr
    >>> result = fdaxr.mgph(fdaxr.simulate.demo(), statistic="cluster", sampler="wild", rng=1)
    >>> fdaxr.clusters(result).query("pvalue <= 0.05").hypothesis.tolist()
    ['C - A', 'C - B']
    """
    result = with_hypotheses(result)
    if "cluster" not in result.data_vars:
        raise InputError(
            "This result has no clusters. Run the test with statistic='cluster' or "
            "statistic='tfce'. For the supremum, use fdaxr.intervals."
        )
    roles, kind = stored_roles(result), STATISTICS[result.attrs["statistic"]]
    data = _by_column(result, "cluster", kind.pvalue_name, "weights")
    axes, rows, records = [data.indexes[dim] for dim in roles.dim], block_rows(result), []
    endings = [""] if len(axes) == 1 else [f"_{dim}" for dim in roles.dim]
    named = [i for i, labels in enumerate(axes) if len(axes) > 1 and not is_ordered(labels)]
    for where, part in _columns(data, data["cluster"] != 0):
        deviation = (part["estimate"] - part["null_value"]).values
        block = rows[str(where[0])]
        one_way = (
            deviation[0].size == part["cluster"].size
            and np.linalg.matrix_rank(block.reshape(len(block), -1)) == 1
        )
        mass, pvalue = (part["pointwise"] * part["weights"]).values, part[kind.pvalue_name].values
        for inside in _points_of(np.abs(part["cluster"].values)):
            ends = [
                labels[i]
                for labels, at in zip(axes, inside, strict=True)
                for i in (at.min(), at.max())
            ]
            positive = deviation[0].reshape(mass.shape)[inside].sum() > 0 if one_way else None
            direction = {True: "positive", False: "negative", None: "any"}[positive]
            members = [", ".join(map(str, axes[i][np.unique(inside[i])])) for i in named]
            sizes = [len(inside[0]), direction, mass[inside].sum(), pvalue[inside].min()]
            records.append(
                [
                    *where,
                    *ends,
                    *sizes,
                    part["contrast"].values[0] if one_way else where[0],
                    *members,
                ]
            )
    columns = [
        "hypothesis",
        *roles.across,
        *(edge + end for end in endings for edge in ("start", "end")),
    ]
    columns += [
        "points",
        "direction",
        "mass",
        "pvalue",
        "contrast",
        *(f"members{endings[i]}" for i in named),
    ]
    return with_pvalue_text(pd.DataFrame(records, columns=columns), result)
