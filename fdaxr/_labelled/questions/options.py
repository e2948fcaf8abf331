"""Checks of the options that the tests share."""

import math
import os
import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, cast

import numpy as np

from fdaxr._core.samplers import SAMPLERS
from fdaxr._core.statistics import STATISTICS
from fdaxr._errors import InputError, Notes, listing, unknown, warn
from fdaxr._labelled.inputs.factors import Names, as_names
from fdaxr._labelled.inputs.matching import Values

Rng = int | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
Path = str | os.PathLike[str]
Adjust = Literal["single-step", "step-down", "bonferroni"]
NanPolicy = Literal["raise", "omit", "available"]


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """One of some words."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(f"`{name}`", value, choices)


def check_count(name: str, value: object, least: int = 1) -> int:
    """A whole number in range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**31
    ):
        raise InputError(
            f"`{name}` must be a whole number from {least} to {2**31 - 1:,}, not {value!r}."
        )
    return int(value)


def make_seed(rng: Rng) -> int:
    """An integer that repeats the run. A generator is advanced, as SPEC 7 expects."""
    if rng is None:
        return secrets.randbits(63)
    if isinstance(rng, Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        if not isinstance(rng, bool):
            return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"`rng` must be None, an integer of at least 0 or a NumPy Generator, not {rng!r}."
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a test is to be run."""

    method: str = "mgph"
    null_value: Values = 0
    weights: Values | None = None
    alpha: float = 0.05
    n_resamples: int | None = None
    rng: Rng = None
    statistic: str = "integral"
    adjust: str = "single-step"
    sampler: str = "auto"
    covariates: Names = None
    slope: str | None = None
    subject: str | None = None
    threshold: float | None = None
    adjacency: object = None
    nan_policy: str = "raise"
    batch: int | None = None
    compute: bool = True
    cache: Path | None = None
    progress: bool | None = None
    fewest_replicates: int = 10_000

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **fixed: Any) -> "Options":
        """From all arguments of a public function."""
        names = (option.name for option in fields(cls))
        return cls(**{name: arguments[name] for name in names if name in arguments} | fixed)

    def __post_init__(self) -> None:
        alpha: object = self.alpha
        if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
            raise InputError(f"`alpha` must lie between 0 and 1, such as 0.05, not {alpha!r}.")
        for name in ("n_resamples", "batch"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        check_choice("statistic", self.statistic, STATISTICS)
        check_choice("adjust", self.adjust, ("single-step", "step-down", "bonferroni"))
        check_choice("sampler", self.sampler, SAMPLERS)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit", "available"))
        self._check_model()
        self._check_clusters()
        if self.cache is not None and not isinstance(self.cache, str | os.PathLike):
            raise InputError(f"`cache` is the path or URL of a folder, not {self.cache!r}.")

    @property
    def of_linear_model(self) -> list[str]:
        """The options in use that the paper's model has no room for."""
        used = [f"`{name}`" for name in ("slope", "subject") if getattr(self, name) is not None]
        used += ["`covariates`"] * bool(as_names(self.covariates, "covariates"))
        return used + ["nan_policy='available'"] * (self.nan_policy == "available")

    def _check_model(self) -> None:
        for name in ("slope", "subject"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"`{name}` takes the name of one coordinate along the curves.")
        if used := self.of_linear_model:
            if self.method not in ("gph", "mgph"):
                raise InputError(
                    f"Only mgph, gph and their power take {listing(used)}. Use one of them."
                )
            if self.sampler != "auto" and not SAMPLERS[self.sampler].resamples:
                raise InputError(
                    f"sampler={self.sampler!r} is the paper's bootstrap, which cannot take "
                    f"{listing(used)}. Leave `sampler` out to get the wild bootstrap."
                )

    def _check_clusters(self) -> None:
        statistic, threshold = STATISTICS[self.statistic], cast(object, self.threshold)
        if threshold is not None and not statistic.has_threshold:
            raise InputError(
                "`threshold` goes with statistic='cluster'. Add that, or leave it out."
            )
        if threshold is not None and not (
            isinstance(threshold, Real) and 0 < float(threshold) < 1e30
        ):
            raise InputError(
                f"`threshold` is a positive value of t², such as 4.6, not {threshold!r}."
            )
        if self.adjacency is not None and statistic.clusters is None:
            raise InputError("`adjacency` goes with statistic='cluster' or 'tfce'.")

    def replicates(self, hypotheses: int, notes: Notes) -> int:
        """The number of replicates. The rule needs many more than hypotheses / alpha."""
        ratio = round(hypotheses / self.alpha, 6)
        if self.n_resamples is None:
            return max(self.fewest_replicates, math.ceil(20 * ratio))
        if self.n_resamples < 5 * ratio:
            warn(
                f"n_resamples={self.n_resamples} is too few for a family of {hypotheses} at "
                f"alpha={self.alpha:g}: the error rate can exceed alpha. Use at least "
                f"{math.ceil(5 * ratio):,}, or leave it at its default.",
                notes,
            )
        return int(self.n_resamples)
