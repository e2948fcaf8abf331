"""The array type of the core, and how its inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Replicates are drawn this many at a time. They form the last axis of every array in a kernel,
# so each innermost loop is a few vector instructions.
LANES = 64

# Numba compiles a function anew for each literal that it is called with, unless cast so.
integer: Any = np.int64


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code for later runs."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no folder that it may write to.
        return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    compiled = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})(function)
    return cast(Function, compiled)


def spans(total: int, size: int) -> list[slice]:
    """Cut ``range(total)`` into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
