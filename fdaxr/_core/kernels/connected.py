"""Connected sets of points, by union and find. Points touch as `Neighbours` says."""

import math

import numpy as np

from fdaxr._core.arrays import Array
from fdaxr._core.kernels.compiling import Scalar, allocating_kernel, inline, integer
from fdaxr._core.kernels.simd import LANES, get, positive_lanes

u64 = np.uint64


@inline
def _count_bits(word: Scalar) -> int:
    """The compiler turns this into one instruction."""
    word = word - ((word >> u64(1)) & u64(0x5555555555555555))
    word = (word & u64(0x3333333333333333)) + ((word >> u64(2)) & u64(0x3333333333333333))
    word = (word + (word >> u64(4))) & u64(0x0F0F0F0F0F0F0F0F)
    return integer((word * u64(0x0101010101010101)) >> u64(56))


@inline
def _find(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@allocating_kernel
def largest_masses(
    field: Array, weights: Array, threshold: float, start: Array, point: Array
) -> Array:
    """The largest sum of weight * |TF| over a connected set beyond the threshold on one side.

    `field` is (points, LANES). A word for each point marks the replicates that are beyond the
    threshold, so that all others cost nothing.
    """
    points = len(field)
    above, beyond = np.empty(points, u64), np.empty(points, u64)
    first = np.zeros(points + 1, np.int64)  # A node is one replicate at one point.
    for t in range(points):
        above[t] = positive_lanes(get(field, (t,)) - threshold)
        beyond[t] = positive_lanes(abs(get(field, (t,))) - threshold)
        first[t + 1] = first[t] + _count_bits(beyond[t])
    parent, mass = np.empty(first[points], np.int32), np.empty(first[points], np.float32)
    largest, root = np.zeros(LANES), np.empty(LANES, np.int64)
    for t in range(points):
        word, node = beyond[t], first[t]
        while word:
            lane = _count_bits((word - u64(1)) & ~word)
            parent[node], root[lane], mass[node] = node, node, weights[t] * abs(field[t, lane])
            word, node = word & (word - u64(1)), node + 1
        for k in range(start[t], start[t + 1]):
            s = point[k]
            word = beyond[t] & beyond[s] & ~(above[t] ^ above[s]) if s < t else u64(0)
            while word:
                below = (word - u64(1)) & ~word
                lane = _count_bits(below)
                other = _find(parent, first[s] + _count_bits(beyond[s] & below))
                if other != root[lane]:
                    parent[root[lane]] = other
                    mass[other] += mass[root[lane]]
                    root[lane] = other
                word &= word - u64(1)
        word = beyond[t]
        while word:
            lane = _count_bits((word - u64(1)) & ~word)
            largest[lane] = max(largest[lane], mass[root[lane]])
            word &= word - u64(1)
    return largest


@allocating_kernel
def enhance(fields: Array, orders: Array, weights: Array, start: Array, point: Array) -> Array:
    """At each point, the integral of h^2 extent(h)^0.5 over heights h up to sqrt(|TF|).

    `fields` is (replicates, points), and `orders` sorts each by |TF|. Points join from the top.
    Each becomes the head of its set, which keeps its extent until a lower point touches it.
    """
    points, out = fields.shape[1], np.zeros(fields.shape)
    head, lower = np.empty(points, np.int64), np.empty(points, np.int64)
    extent, level = np.empty(points), np.empty(points)
    for r in range(len(fields)):
        field, order, score = fields[r], orders[r], out[r]
        for t in range(points):
            head[t], lower[t], level[t] = -1, -1, abs(field[t]) * math.sqrt(abs(field[t])) / 3
        for i in range(points - 1, -1, -1):
            t = order[i]
            head[t], extent[t] = t, weights[t]
            for k in range(start[t], start[t + 1]):
                s = point[k]
                if head[s] < 0 or field[s] * field[t] <= 0:
                    continue
                top = _find(head, integer(s))
                if top != t:
                    head[top], lower[top] = t, t
                    extent[t] += extent[top]
        for i in range(points):
            t = order[i]
            s = lower[t]
            below, so_far = (level[s], score[s]) if s >= 0 else (0.0, 0.0)
            score[t] = so_far + math.sqrt(extent[t]) * (level[t] - below)
    return out
