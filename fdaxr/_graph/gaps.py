"""Where a block of curves is not finite, in a form that stays small however many curves it has."""

from dataclasses import dataclass

import numpy as np

from fdaxr._core.arrays import Array

# What netCDF puts where nothing was written. xarray reads it as a number.
_NETCDF_FILL = 9.969209968386869e36


@dataclass(frozen=True)
class Gaps:
    """The gaps of one block (curves, points, components)."""

    curves: slice
    points: slice
    missing: Array  # (points, components): in how many curves it is NaN
    incomplete: Array  # the curves that lack more than what the whole block lacks, by position
    infinite: bool


def with_nan(block: Array) -> Array:
    """A block with NaN for what is masked, and for netCDF's fill value."""
    if isinstance(block, np.ma.MaskedArray):
        block = np.ma.filled(block.astype(np.result_type(block.dtype, np.float32)), np.nan)
    block = np.asarray(block)
    if block.dtype.kind == "f" and block.itemsize > 2 and np.fmax.reduce(block, None) > 1e36:
        block = np.where(block == _NETCDF_FILL, np.nan, block)
    return block


def fill_gaps(block: Array, curves: slice, points: slice) -> tuple[Array, list[Gaps]]:
    """The block with 0 in its gaps, and where they were."""
    if not isinstance(block, np.ma.MaskedArray):
        block = np.asarray(block)
        if float(block.min()) > -np.inf and float(block.max()) < 1e36:
            return block, []
    block = with_nan(block)
    finite = np.isfinite(block)
    if finite.all():
        return block, []
    missing = np.isnan(block).sum(0)
    incomplete = np.flatnonzero((~finite & (missing < len(block))).any((1, 2))) + curves.start
    gaps = Gaps(curves, points, missing, incomplete, bool(np.isinf(block).any()))
    return np.where(finite, block, 0), [gaps]
