"""Time a whole command beside the bare import of the libraries that it needs.

python benchmarks/startup.py FILE
"""

import subprocess
import sys
import time
from pathlib import Path


def seconds(command):
    start = time.perf_counter()
    subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    test = [Path(sys.executable).with_name("fdaxr"), "test", sys.argv[1]]
    bare = [sys.executable, "-c", "import xarray, dask.array, numba"]
    ours, theirs = map(min, zip(*[(seconds(test), seconds(bare)) for _ in range(5)], strict=True))
    print(f"the command: {ours:.2f} s; the imports: {theirs:.2f} s; ratio: {ours / theirs:.2f}")
