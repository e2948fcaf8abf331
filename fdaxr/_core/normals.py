"""Random numbers that depend on their address alone.

Each normal is a function of (seed, cell, replicate, purpose, row, column), through the
counter-based generator Philox4x32-10 (Salmon et al. 2011) and the Box-Muller transform. Any task
can therefore draw any part of any replicate, and chunking cannot change a result.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from fdaxr._core.arrays import Array, inline, integer, kernel

f32, u64 = np.float32, np.uint64


class Stream(IntEnum):
    """The independent uses of one seed."""

    BOOTSTRAP = 0
    POOLED = 1
    GROUPWISE = 2
    PROJECTION = 3
    PERMUTATION = 4
    CURVES = 5
    TRIAL = 6


def stream_key(seed: int, stream: Stream, *address: int) -> int:
    """A 63-bit key for one use of a seed."""
    state = np.random.SeedSequence(seed, spawn_key=(int(stream), *address)).generate_state(1, u64)
    return int(state[0]) >> 1


def generator(seed: int, stream: Stream, *address: int) -> np.random.Generator:
    """A NumPy generator for one use of a seed."""
    sequence = np.random.SeedSequence(seed, spawn_key=(int(stream), *address))
    return np.random.Generator(np.random.SFC64(sequence))


@inline
def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: Any) -> tuple[Any, Any, Any, Any]:
    """Four random 32-bit words from a counter of four; all are held in uint64."""
    low, half = u64(0xFFFFFFFF), u64(32)
    k0, k1 = key & low, key >> half
    for _ in range(10):
        p0, p1 = u64(0xD2511F53) * (c0 & low), u64(0xCD9E8D57) * (c2 & low)
        c0, c1, c2, c3 = (p1 >> half) ^ c1 ^ k0, p1, (p0 >> half) ^ c3 ^ k1, p0
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return c0 & low, c1 & low, c2 & low, c3 & low


@inline
def box_muller(first: Any, second: Any) -> tuple[Any, Any]:
    """Two standard normals from two 32-bit words.

    The logarithm and the sine are written as series, accurate to float32, because calls to the
    C library would keep the caller's loop from being vectorised.
    """
    uniform = (f32(np.int32(first >> u64(1))) + f32(0.5)) * f32(2.0**-31)
    bits = f32(uniform).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(f32)  # in [sqrt(1/2), sqrt(2))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    x = s * s
    atanh = s * (f32(1) + x * (f32(1 / 3) + x * (f32(1 / 5) + x * (f32(1 / 7) + x * f32(1 / 9)))))
    radius = np.sqrt(abs(f32(4) * atanh + f32(exponent) * f32(2 * math.log(2))))

    half_angle = f32(np.int32(second)) * f32(math.pi * 2.0**-32)  # in [-pi/2, pi/2]
    x = half_angle * half_angle
    sine = f32(1 / 5040) - x * (f32(1 / 362880) - x * f32(1 / 39916800))
    sine = half_angle * (f32(1) - x * (f32(1 / 6) - x * (f32(1 / 120) - x * sine)))
    cosine = f32(1 / 720) - x * (f32(1 / 40320) - x * (f32(1 / 3628800) - x * f32(1 / 479001600)))
    cosine = f32(1) - x * (f32(1 / 2) - x * (f32(1 / 24) - x * cosine))
    return radius * (f32(1) - f32(2) * sine * sine), radius * f32(2) * sine * cosine


@kernel
def fill_normals(out: Array, key: int, replicate: int, purpose: int, row: int, column: int) -> None:
    """Fill `out` (rows, columns, replicates) from the given first replicate, row and column.

    `row` and the number of rows are multiples of 4, as one counter gives four rows.
    """
    for i in range(0, out.shape[0], 4):
        for j in range(out.shape[1]):
            for b in range(out.shape[2]):
                w0, w1, w2, w3 = philox(
                    u64(replicate + b), u64(row + i), u64(column + j), u64(purpose), u64(key)
                )
                out[i, j, b], out[i + 1, j, b] = box_muller(w0, w1)
                out[i + 2, j, b], out[i + 3, j, b] = box_muller(w2, w3)


@kernel
def fill_chi(out: Array, dof: int, key: int, replicate: int, purpose: int, work: Array) -> None:
    """Fill `out` (replicates) with roots of chi-square variables, by Marsaglia and Tsang (2000).

    `work` has shape (4, 1, replicates).
    """
    d = dof / 2 - 1 / 3
    c = 1 / math.sqrt(9 * d)
    for b in range(out.size):
        out[b] = -1
    attempt, waiting = integer(0), out.size
    while waiting:
        fill_normals(work, key, replicate, purpose, 4 * attempt, dof)
        attempt += 1
        for b in range(out.size):
            if out[b] >= 0:
                continue
            x = np.float64(work[0, 0, b])
            if dof == 1:
                out[b] = abs(x)
                waiting -= 1
                continue
            minus_log_u = (work[2, 0, b] * work[2, 0, b] + work[3, 0, b] * work[3, 0, b]) / 2
            v = (1 + c * x) * (1 + c * x) * (1 + c * x)
            squeeze = 0.0331 * x * x * x * x
            if v > 0 and (
                minus_log_u * (1 - squeeze) > squeeze
                or -minus_log_u < x * x / 2 + d * (1 - v + math.log(v))
            ):
                out[b] = math.sqrt(2 * d * v)
                waiting -= 1


def generic_matrix(first_row: int, rows: int, columns: int) -> Array:
    """Part of one fixed, endless matrix that is in general position to any data."""
    out = np.empty((-(-columns // 4) * 4, 1, rows), f32)
    fill_normals(out, 0, first_row, 0, 0, 0)
    return out[:columns, 0].T.astype(np.float64)
