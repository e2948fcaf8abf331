"""Add curves up into the rows of their units."""

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import allocating_kernel


@allocating_kernel
def add_curves(
    curves: Array,
    origin: Array,
    inverse: Array,
    row: Array,
    coefficient: Array,
    out: Array,
    squares: Array,
) -> None:
    """With y = (curves - origin) * inverse: ``out[row[i, j]] += coefficient[i, j] * y[i]``.

    `curves` is (curves, values). The squares of the curves that have a row go into `squares`.
    """
    y = np.empty(curves.shape[1])
    for i in range(len(curves)):
        if row[i, 0] < 0:
            continue
        for t in range(len(y)):
            y[t] = (curves[i, t] - origin[t]) * inverse[t]
            squares[t] += y[t] * y[t]
        for j in range(row.shape[1]):
            target, factor = row[i, j], coefficient[i, j]
            for t in range(len(y)):
                out[target, t] += factor * y[t]
