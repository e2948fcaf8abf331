"""The reduce stage. A statistic is one file, and one line in this table."""

from fdaxr._core.statistics.integral import INTEGRAL
from fdaxr._core.statistics.supremum import SUPREMUM

STATISTICS = {
    "integral": INTEGRAL,
    "supremum": SUPREMUM,
}
