import os
import subprocess
import sys

import numpy as np

SCRIPT = """
import sys, numpy, fdaxr
from fdaxr._core.kernels.simd import PART
x = fdaxr.simulate.paper(sizes=[5, 9, 30, 100], grid=14, rng=1)
pairs = x.coarsen(time=2).construct(time=("time", "pair"))
results = fdaxr.mgph(x, rng=1), fdaxr.gph(pairs.drop_vars("time"), components="pair", rng=1)
numpy.savez(sys.argv[1], *(result.null_distribution for result in results), part=PART)
"""


def test_a_processor_with_narrow_vectors_draws_the_same(tmp_path):
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "-avx512f"}
    for name, extra in (("host", {}), ("narrow", narrow)):
        subprocess.run(
            [sys.executable, "-c", SCRIPT, tmp_path / name], env=os.environ | extra, check=True
        )
    with np.load(tmp_path / "host.npz") as host, np.load(tmp_path / "narrow.npz") as other:
        assert other["part"] == 16
        for name in ("arr_0", "arr_1"):
            # Rounding may, very rarely, flip the acceptance of a chi-square candidate.
            assert np.isclose(other[name], host[name], rtol=1e-4).mean() > 0.999
