"""How much each point counts."""

from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, Notes, listing, warn
from fdaxr._labelled.inputs.grid import label_text, widths
from fdaxr._labelled.inputs.layout import Layout
from fdaxr._labelled.inputs.matching import Values, conform


@dataclass(frozen=True)
class Weighting:
    """Weights (channels, points in a channel), before it is known which points hold data."""

    kind: Literal["width", "equal", "given"]
    values: Array

    @classmethod
    def of(cls, weights: Values | None, layout: Layout) -> "Weighting":
        """From the argument `weights`."""
        channels = layout.size(layout.across)
        if weights is None:
            width = reduce(np.multiply.outer, (widths(layout.labels(dim)) for dim in layout.domain))
            return cls("width", np.broadcast_to(width.ravel(), (channels, width.size)))
        if isinstance(weights, str):
            if weights != "equal":
                raise InputError(f"`weights` takes numbers or 'equal', not {weights!r}.")
            return cls("equal", np.ones((channels, layout.size(layout.domain))))
        labels = {dim: layout.labels(dim) for dim in layout.points}
        return cls("given", conform(weights, "weights", layout, labels).reshape(channels, -1))

    def at(self, present: Array) -> Array:
        """The final weights: 0 where the curves are not `present`."""
        weights = np.where(present.reshape(self.values.shape), self.values, 0.0)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError(
                "`weights` must be finite, not masked and not negative. A weight of 0 skips a "
                "point."
            )
        totals = weights.sum(1, keepdims=True)
        if not ((totals >= 1e-20) & (totals <= 1e20)).all():
            raise InputError(
                f"`weights` sum to {totals.min():g}. They must sum to between 1e-20 and 1e20; "
                "multiplying them by a constant changes no p-value."
            )
        return weights if self.kind == "given" else weights / totals


def warn_of_heavy_points(layout: Layout, notes: Notes) -> None:
    """Say so if an uneven grid gives a few points most of the default weight."""
    for dim in layout.domain:
        share = widths(labels := layout.labels(dim))
        share = share / share.sum()
        order = np.argsort(-share, kind="stable")
        count = int(np.searchsorted(share[order].cumsum(), 0.5, side="right")) + 1
        if count <= len(share) / 5 or len(share) * (share**2).sum() > 2:
            heavy = np.sort(order[:count])
            warn(
                f"The grid of {dim!r} is uneven, so {count} of its {len(share)} points "
                f"({listing(map(label_text, labels[heavy]), 4)}) get {share[heavy].sum():.0%} of "
                "the weight. To let all points count alike, pass weights='equal'.",
                notes,
            )
