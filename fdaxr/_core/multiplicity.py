"""From statistics and their joint null distribution to decisions.

Everything is counted in whole replicates, so p-values, critical values and decisions agree even
when values tie.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdaxr._core.arrays import Array, spans
from fdaxr._errors import InputError


@dataclass(frozen=True)
class Decisions:
    """One value per hypothesis, unless stated."""

    critical_value: Array
    region_critical_value: Array  # the same, except that step-down does not lower it
    pvalue: Array
    pvalue_unadjusted: Array
    pvalue_error: Array
    reject: Array
    global_statistic: Array  # scalar: the largest statistic over its critical value
    local_level: Array  # scalar
    pointwise_pvalue: Array | None = None  # (hypotheses, points)

    @property
    def global_pvalue(self) -> Array:
        """That of the test which rejects when any hypothesis is rejected."""
        return np.asarray(self.pvalue.min())

    @property
    def global_reject(self) -> Array:
        """Its decision."""
        return np.asarray(self.reject.any())


def largest_ratio(statistic: Array, critical: Array) -> Array:
    """The global statistic, which is above 1 when any hypothesis is rejected."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.where(statistic == critical, 1, statistic / critical).max())


def check_finite(values: Array, what: str) -> None:
    """No decision may rest on NaN or infinity: NaN reaches no statistic, and so gives p = 0."""
    if values.size and not (np.isfinite(values.max()) and np.isfinite(values.min())):
        raise InputError(
            f"{what} is not finite, so nothing can be decided. If these are moments that were "
            "edited, start again from the curves. Otherwise rescale the curves and the null value."
        )


class _Ranked(NamedTuple):
    ordered: Array
    reaching: Array  # for each replicate, how many are at least as large


def _sorted(column: Array) -> tuple[Array, Array]:
    """The values in order, and where they were.

    Positive floats sort as their bits do, and NumPy sorts integers far faster than it argsorts.
    """
    if column.dtype != np.float32 or np.signbit(column).any():
        order = np.argsort(column)
        return column.take(order), order
    keys = column.view(np.int32).astype(np.int64) << 32 | np.arange(len(column))
    keys.sort()
    return (keys >> 32).astype(np.int32).view(np.float32), keys & 0xFFFFFFFF


def _rank(column: Array) -> _Ranked:
    (ordered, order), counts = _sorted(column), np.arange(len(column), 0, -1)
    tied = np.flatnonzero(ordered[1:] == ordered[:-1]) + 1
    counts[tied] = len(column) - np.searchsorted(ordered, ordered[tied])
    reaching = np.empty(len(column), np.int64)
    reaching[order] = counts
    return _Ranked(ordered, reaching)


def _ranked(null: Array, columns: Array, threads: int) -> Iterator[_Ranked]:
    """Some columns, in their order. Only a few are ranked ahead."""
    if threads == 1 or null.size < 10**6:
        yield from (_rank(null[:, i]) for i in columns)
        return
    with ThreadPoolExecutor(threads) as pool:
        for at in spans(len(columns), 8 * threads):
            yield from pool.map(lambda i: _rank(null[:, i]), columns[at])


def _largest_count(error_rate: Array, alpha: float) -> int:
    """The largest j whose family-wise error rate is at most alpha."""
    return int(np.searchsorted(error_rate, alpha, side="right")) - 1


def decide(
    statistic: Array,
    null: Array,
    alpha: float,
    adjust: str,
    pointwise: Array | None = None,
    threads: int = 1,
) -> Decisions:
    """Test `statistic` (hypotheses,) against `null` (replicates, hypotheses).

    ``rate[j]`` is the family-wise error of rejecting a hypothesis whenever at most j replicates
    reach its statistic. Single-step uses the rate of the whole family. Step-down (Westfall and
    Young's min-p) uses that of the hypotheses which are no more significant than the one at hand.
    """
    check_finite(statistic, "A statistic")
    check_finite(null, "A replicate")
    replicates, family = null.shape
    reached = np.array([np.count_nonzero(null[:, i] >= statistic[i]) for i in range(family)])
    at_least_one = np.maximum(reached, 1)  # A p-value of 0 has a Monte Carlo error too.
    order = np.argsort(reached, kind="stable")
    pvalue, nonzero, allowed = np.empty(family), np.empty(family), np.empty(family, np.int64)

    rate = np.minimum(np.arange(replicates + 1) * family / replicates, 1)
    smallest = np.full(replicates, replicates)
    in_order = {}
    for i, ranked in zip(order[::-1], _ranked(null, order[::-1], threads), strict=True):
        in_order[i] = ranked.ordered
        np.minimum(smallest, ranked.reaching, out=smallest)
        if adjust == "step-down" or (i == order[0] and adjust != "bonferroni"):
            rate = np.bincount(smallest, minlength=replicates + 1).cumsum() / replicates
            pvalue[i], nonzero[i] = rate[reached[i]], rate[at_least_one[i]]
            allowed[i] = _largest_count(rate, alpha)
    common = _largest_count(rate, alpha)
    if adjust == "step-down":
        for values in (pvalue, nonzero):
            values[order] = np.maximum.accumulate(values[order])
        kept = order[pvalue[order] > alpha]
        allowed[kept] = allowed[kept[:1]]  # The procedure stops at the first that it keeps.
    else:
        pvalue, nonzero, allowed[:] = rate[reached], rate[at_least_one], common

    critical, region = np.empty((2, family))
    pointwise_pvalue = None if pointwise is None else np.empty(pointwise.shape)
    for i, ordered in in_order.items():
        critical[i], region[i] = ordered[-1 - allowed[i]], ordered[-1 - common]
        if pointwise is not None and pointwise_pvalue is not None:
            found = rate[replicates - np.searchsorted(ordered, pointwise[i])]
            pointwise_pvalue[i] = np.where(np.isnan(pointwise[i]), np.nan, found)

    error = _monte_carlo_error(nonzero, at_least_one / replicates, replicates, adjust, family)
    return Decisions(
        critical_value=critical,
        region_critical_value=region,
        pvalue=pvalue,
        pvalue_unadjusted=reached / replicates,
        pvalue_error=error,
        reject=pvalue <= alpha,
        global_statistic=largest_ratio(statistic, region),
        local_level=np.asarray(common / replicates),
        pointwise_pvalue=pointwise_pvalue,
    )


def _monte_carlo_error(
    adjusted: Array, unadjusted: Array, replicates: int, adjust: str, family: int
) -> Array:
    """The standard error of an adjusted p-value, by the delta method.

    The binomial error of the unadjusted value is magnified by the slope of the adjustment, taken
    from the curve 1 - (1 - p)^k through the two values. The adjustment's own noise adds to it.
    """
    variance = unadjusted * (1 - unadjusted) / replicates
    if adjust == "bonferroni":
        return np.asarray(family * np.sqrt(variance))
    inner, outer = (np.clip(1 - p, 1e-300, 1 - 1e-16) for p in (unadjusted, adjusted))
    k = np.maximum(np.log(outer) / np.log(inner), 1)
    magnified = (k * outer / inner) ** 2 * variance
    remainder = (adjusted * (1 - adjusted) / replicates - magnified / k).clip(0)
    return np.asarray(np.sqrt(magnified + remainder))
