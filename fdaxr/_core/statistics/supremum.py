"""The largest TF among the points that count."""

import numpy as np

from fdaxr._core.kernels.folding import MAX
from fdaxr._core.statistics.definition import Statistic

SUPREMUM = Statistic(
    "the supremum of the pointwise Hotelling's T² statistic",
    MAX,
    scores=lambda pointwise, _: np.abs(pointwise),
    has_bands=True,
)
