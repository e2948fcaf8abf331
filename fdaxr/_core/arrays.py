"""The array type of the core, and small tools for it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def spans(total: int, size: int) -> list[slice]:
    """Cut ``range(total)`` into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def aligned(shape: tuple[int, ...], dtype: type = np.float32) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def quotient(numerator: Array | float, denominator: Array) -> Array:
    """A ratio that is 0 where the denominator is not positive."""
    positive = denominator > 0
    return np.asarray(np.where(positive, numerator, 0) / np.where(positive, denominator, 1))


def norm(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """The Euclidean norm, free of overflow and underflow."""
    top = np.abs(values).max(axis, keepdims=True)
    scaled = values / np.where(top > 0, top, 1)
    length: Array = np.sqrt((scaled * scaled).sum(axis)) * top.squeeze(axis)
    return length
