"""The reduce stage. A statistic is one file, and one line in this table."""

from fdaxr._core.statistics.cluster import CLUSTER
from fdaxr._core.statistics.integral import INTEGRAL
from fdaxr._core.statistics.supremum import SUPREMUM
from fdaxr._core.statistics.tfce import TFCE

STATISTICS = {
    "integral": INTEGRAL,
    "supremum": SUPREMUM,
    "cluster": CLUSTER,
    "tfce": TFCE,
}
