"""The draw stage. A sampler is one file, and one line in this table."""

from fdaxr._core.samplers.nonparametric import NONPARAMETRIC
from fdaxr._core.samplers.parametric import PARAMETRIC
from fdaxr._core.samplers.wild import WILD

# Part of the cache's key. Raise it with any change to the numbers that a seed gives.
SAMPLER_VERSION = 1

SAMPLERS = {
    "auto": PARAMETRIC,
    "exact": PARAMETRIC,  # never with the large-cell approximation
    "wild": WILD,
    "nonparametric": NONPARAMETRIC,
}
