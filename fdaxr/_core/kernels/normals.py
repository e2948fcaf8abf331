"""Random numbers that depend on their address alone.

Each normal is a function of (seed, cell, replicate, row, column), through the
counter-based generator Philox4x32-10 (Salmon et al. 2011) and the Box-Muller transform. Any task
can therefore draw any part of any replicate, and chunking cannot change a result.
"""

import math
from enum import IntEnum

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import Scalar, inline, integer, kernel, pasted

f32, u32, u64 = np.float32, np.uint32, np.uint64


class Purpose(IntEnum):
    """The independent uses of one seed."""

    BOOTSTRAP = 0
    POOLED = 1
    GROUPWISE = 2
    PROJECTION = 3
    PERMUTATION = 4
    CURVES = 5
    TRIAL = 6
    SIGNS = 7
    COUNTS = 8


def stream_key(seed: int, purpose: Purpose, *address: int) -> int:
    """A 63-bit key for one use of a seed."""
    state = np.random.SeedSequence(seed, spawn_key=(int(purpose), *address)).generate_state(1, u64)
    return int(state[0]) >> 1


def generator(seed: int, purpose: Purpose, *address: int) -> np.random.Generator:
    """A NumPy generator for one use of a seed."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(purpose), *address))
    return np.random.Generator(np.random.SFC64(sequence))


@inline
def philox(
    c0: Scalar, c1: Scalar, c2: Scalar, c3: Scalar, key: Scalar
) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """Four random 32-bit words from a counter of four; all are held in uint64."""
    low, half = u64(0xFFFFFFFF), u64(32)
    k0, k1 = key & low, key >> half
    for _ in range(10):
        p0, p1 = u64(0xD2511F53) * (c0 & low), u64(0xCD9E8D57) * (c2 & low)
        c0, c1, c2, c3 = (p1 >> half) ^ c1 ^ k0, p1, (p0 >> half) ^ c3 ^ k1, p0
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return c0 & low, c1 & low, c2 & low, c3 & low


@inline
def _uniform(word: Scalar) -> Scalar:
    return (f32(np.int32(u32(word) >> u32(1))) + f32(0.5)) * f32(2.0**-31)


@inline
def _log(value: Scalar) -> Scalar:
    """A series that is accurate to float32. The C library's cannot be vectorised."""
    bits = f32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(f32)  # in [sqrt(1/2), sqrt(2))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    x = s * s
    series = f32(2) + x * (f32(2 / 3) + x * (f32(2 / 5) + x * (f32(2 / 7) + x * f32(2 / 9))))
    return s * series + f32(exponent) * f32(math.log(2))


@inline
def box_muller(first: Scalar, second: Scalar) -> tuple[Scalar, Scalar]:
    """Two standard normals from two 32-bit words."""
    return _normal_pair(_log(_uniform(first)), second)


@inline
def _normal_pair(log_uniform: Scalar, word: Scalar) -> tuple[Scalar, Scalar]:
    radius = np.sqrt(abs(f32(2) * log_uniform))
    half_angle = f32(np.int32(word)) * f32(math.pi * 2.0**-32)  # in [-pi/2, pi/2]
    x = half_angle * half_angle
    sine = f32(1 / 5040) - x * (f32(1 / 362880) - x * f32(1 / 39916800))
    sine = half_angle * (f32(1) - x * (f32(1 / 6) - x * (f32(1 / 120) - x * sine)))
    cosine = f32(1 / 720) - x * (f32(1 / 40320) - x * (f32(1 / 3628800) - x * f32(1 / 479001600)))
    cosine = f32(1) - x * (f32(1 / 2) - x * (f32(1 / 24) - x * cosine))
    return radius * (f32(1) - f32(2) * sine * sine), radius * f32(2) * sine * cosine


@pasted
def _fill_words(
    out: Array, row: int, stream: tuple[int, int], counter: tuple[int, int, int]
) -> None:
    """Put random bits into 4 rows of a float32 array. `stream` is the key and the first replicate.

    With this in a loop of its own, the loops that follow get twice as many values in a register.
    """
    (key, first), (c1, c2, c3) = stream, counter
    for b in range(out.shape[1]):
        w0, w1, w2, w3 = philox(u64(first + b), u64(c1), u64(c2), u64(c3), u64(key))
        out[row, b], out[row + 1, b] = u32(w0).view(f32), u32(w1).view(f32)
        out[row + 2, b], out[row + 3, b] = u32(w2).view(f32), u32(w3).view(f32)


@pasted
def _word(out: Array, row: int, b: int) -> Scalar:
    return f32(out[row, b]).view(u32)


@kernel
def fill_normals(out: Array, start: int, stop: int, stream: tuple[int, int], column: int) -> None:
    """Fill ``out[start:stop]`` (rows, replicates). Up to 3 rows on each side are spoiled."""
    for i in range(start // 4 * 4, stop, 4):
        _fill_words(out, i, stream, (i, column, integer(0)))
    # `box_muller` in two passes, as the processor overlaps short chains of operations better.
    for i in range(start // 2 * 2, stop, 2):
        for b in range(out.shape[1]):
            out[i, b] = _log(_uniform(_word(out, i, b)))
    for i in range(start // 2 * 2, stop, 2):
        for b in range(out.shape[1]):
            out[i, b], out[i + 1, b] = _normal_pair(out[i, b], _word(out, i + 1, b))


@inline
def _try_chi(w0: Scalar, w1: Scalar, w2: Scalar, dof: int) -> Scalar:
    """The root of a chi-square variable from three words, or -1 if the candidate is rejected."""
    d = dof / 2 - 1 / 3
    x = box_muller(w0, w1)[0]
    y = f32(1 / math.sqrt(9 * d)) * x
    root = abs(f32(1) + y)
    # The bound on log U is 3 d times the tail of the series of log(1 + y), from y^4 on.
    near = f32(1 / 4) - y * (f32(1 / 5) - y * (f32(1 / 6) - y * (f32(1 / 7) - y * f32(1 / 8))))
    far = _log(root) - y * (f32(1) - y * (f32(1 / 2) - y * f32(1 / 3)))
    tail = -y * y * y * y * near if abs(y) < f32(0.1) else far
    accepted = (y > f32(-1)) & (_log(_uniform(w2)) < f32(3 * d) * tail)
    found = f32(math.sqrt(2 * d)) * root * np.sqrt(root) if accepted else f32(-1)
    return abs(x) if dof == 1 else found


@kernel
def fill_chi(out: Array, row: int, dof: int, stream: tuple[int, int], work: Array) -> None:
    """Fill ``out[row]`` with roots of chi-square variables, by Marsaglia and Tsang (2000).

    `work` has at least 4 rows.
    """
    (key, first), zero, one, two = stream, integer(0), integer(1), integer(2)
    _fill_words(work, zero, stream, (row, zero, one))
    for b in range(out.shape[1]):
        out[row, b] = _try_chi(_word(work, zero, b), _word(work, one, b), _word(work, two, b), dof)
    for b in range(out.shape[1]):  # The few that were rejected try again, one by one.
        attempt = one
        while out[row, b] < 0:
            attempt += 1
            w0, w1, w2, _ = philox(u64(first + b), u64(row), u64(0), u64(attempt), u64(key))
            out[row, b] = _try_chi(u32(w0), u32(w1), u32(w2), dof)


def generic_matrix(first_row: int, rows: int, columns: int) -> Array:
    """Part of one fixed, endless matrix that is in general position to any data."""
    out = np.empty((columns + 3, rows), f32)
    fill_normals(out, 0, columns, (0, first_row), 0)
    return out[:columns].T.astype(np.float64)
