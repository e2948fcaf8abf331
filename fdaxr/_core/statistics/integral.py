"""The paper's statistic: the weighted sum of TF."""

from fdaxr._core.kernels.folding import SUM
from fdaxr._core.statistics.definition import Statistic

INTEGRAL = Statistic("the integral of the pointwise Hotelling's T² statistic", SUM)
