"""Stage 5: from the null distribution to p-values, critical values and decisions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from fdaxr._core import multiplicity
from fdaxr._core.arrays import Array
from fdaxr._core.bootstrap import at_least
from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.samplers.definition import Plan
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import warn
from fdaxr._graph.progress import Progress
from fdaxr._graph.replicates import Form
from fdaxr._graph.resources import local_threads
from fdaxr._graph.tasks import BigArray
from fdaxr._labelled.questions.options import Options
from fdaxr._labelled.stages.draw import Draws


@dataclass(frozen=True)
class Answer:
    """NumPy arrays, or Dask arrays if nothing has been drawn yet."""

    statistic: Array  # (columns,)
    null: BigArray | None  # (replicates, columns)
    decisions: dict[str, BigArray]  # by their names in a result; (), (columns,) or with the points


def named(decisions: multiplicity.Decisions) -> dict[str, BigArray]:
    """Decisions by their names in a result."""
    found = {name: values for name, values in vars(decisions).items() if values is not None}
    return found | {
        "global_pvalue": decisions.global_pvalue,
        "global_reject": decisions.global_reject,
    }


def decide(draws: Draws, options: Options, progress: Progress) -> Answer:
    """Draw the replicates and judge the statistics; or describe that work, if it is to be lazy."""
    plan, order = draws.plan, draws.order
    rule = _Rule(draws.statistic, options.alpha, options.adjust, plan, draws.signed)
    if order.lazy:
        return Answer(draws.statistic, *draws.null.lazy(rule, rule.forms()))
    null = draws.null.compute(progress)
    if order.cache and not order.cache.names(order.seed):
        warn(
            "The workers' chunks did not reach the cache as it is seen from here, so this run "
            "cannot be resumed. Use a shared folder or an object store."
        )
    return Answer(draws.statistic, null, replace(rule, threads=local_threads())(null))


@dataclass(frozen=True)
class _Rule:
    statistic: Array
    alpha: float
    adjust: str
    plan: Plan | None
    signed: Array | None
    threads: int = 1

    def __call__(self, null: Array) -> dict[str, BigArray]:
        plan, signed = self.plan, self.signed
        judge = partial(multiplicity.decide, self.statistic, threads=self.threads)
        kind = None if plan is None else STATISTICS[plan.statistic]
        if plan is None or signed is None or kind is None or kind.scores is None:
            return named(judge(null, self.alpha, self.adjust))
        if kind.has_bands and SAMPLERS[plan.sampler].repeats_data:
            # A replicate that is the data again reaches the statistic for any null value.
            null = np.where(null == at_least(self.statistic), null.max(0), null)
        columns = list(zip(signed, map(plan.domain, range(plan.columns)), strict=True))
        scores = np.stack(
            [
                np.where(np.isnan(tf), np.nan, kind.scores(np.nan_to_num(tf), at))
                for tf, at in columns
            ]
        )
        found = named(judge(null, self.alpha, self.adjust, scores))
        pvalue = found[kind.pvalue_name] = cast(Array, found.pop("pointwise_pvalue"))
        if kind.clusters is not None:
            found["pointwise_score"] = scores
            parts = zip(columns, pvalue <= self.alpha, strict=True)
            found["cluster"] = np.stack(
                [kind.clusters(np.nan_to_num(tf), at, rejected) for (tf, at), rejected in parts]
            )
        return found

    def forms(self) -> dict[str, Form]:
        """What a call will give, as a trial on one made-up replicate shows."""
        trial = self(np.zeros((1, len(self.statistic)), np.float32))
        return {name: Form(values.shape, values.dtype.type) for name, values in trial.items()}
