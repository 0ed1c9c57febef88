"""Delay-and-sum over a grid of trial sources."""

from dataclasses import dataclass

import numpy as np

from quakesift.arrays import Array, Ints
from quakesift.kernels import simd
from quakesift.kernels.jit import kernel
from quakesift.kernels.threads import map_threads

_TILE_BYTES = 4 * simd.VECTOR_BYTES  # the samples summed at once, in four vectors
_NODES_PER_PASS = 1024  # their delays stay in the second-level cache while time advances


@dataclass(frozen=True)
class Steering:
    """Node k sums features[rows[k, j], sample + delays[k, j]] over j."""

    rows: Ints  # [nodes, terms], int32
    delays: Ints  # [nodes, terms], int32, from 0 to `reach`
    reach: int


def best_node_per_sample(features: Array, steering: Steering, count: int, workers: int) -> tuple[Array, Ints]:
    """The largest sum, and the first node that has it, at each of `count` samples.

    `features[rows, samples]` is float32, or int16 scaled so that no sum overflows. It counts as
    zero beyond its end.
    """
    tile = _TILE_BYTES // features.itemsize
    tiles = -(-count // tile)
    padded = _padded(features, tiles * tile + steering.reach)
    value = np.full(tiles * tile, _lowest(features), features.dtype)
    node = np.zeros(tiles * tile, np.int32)
    share = tile * max(1, min(-(-tiles // workers), 256))

    def run(start: int) -> None:
        _keep_best(padded, steering.rows, steering.delays, start, min(start + share, value.size), value, node)

    map_threads(run, range(0, value.size, share), workers)
    return value[:count], node[:count]


def best_sum_per_node(features: Array, steering: Steering, count: int) -> Array:
    """Each node's largest sum over the first `count` samples."""
    tile = _TILE_BYTES // features.itemsize
    best = np.full(len(steering.rows), _lowest(features), features.dtype)
    padded = _padded(features, count + tile + steering.reach)
    _keep_best_in_time(padded, steering.rows, steering.delays, count, best)
    return best


def _lowest(features: Array) -> float:
    return -np.inf if features.dtype.kind == "f" else np.iinfo(features.dtype).min


def _padded(features: Array, length: int) -> Array:
    # Rows a power of two apart would all compete for the same cache lines.
    lanes = simd.VECTOR_BYTES // features.itemsize
    padded = np.zeros((len(features), (length // lanes + 1 | 1) * lanes), features.dtype)
    kept = min(length, features.shape[1])
    padded[:, :kept] = features[:, :kept]
    return padded


@kernel
def _sum_tile(features: Array, rows: Ints, delays: Ints, k: int, sample: int) -> tuple[object, ...]:
    lanes = simd.VECTOR_BYTES // features.itemsize
    a = b = c = d = simd.zeros(features)
    for j in range(rows.shape[1]):
        at = rows[k, j] * features.shape[1] + delays[k, j] + sample
        a = simd.add(a, simd.load(features, at))
        b = simd.add(b, simd.load(features, at + lanes))
        c = simd.add(c, simd.load(features, at + 2 * lanes))
        d = simd.add(d, simd.load(features, at + 3 * lanes))
    return a, b, c, d


@kernel
def _keep_best(features: Array, rows: Ints, delays: Ints, start: int, stop: int, value: Array, node: Ints) -> None:
    lanes = simd.VECTOR_BYTES // features.itemsize
    sums = np.empty(lanes, features.dtype)
    for first in range(0, len(rows), _NODES_PER_PASS):
        for sample in range(start, stop, 4 * lanes):
            for k in range(first, min(first + _NODES_PER_PASS, len(rows))):
                at = sample
                for vector in _sum_tile(features, rows, delays, k, sample):
                    if simd.any_greater(vector, simd.load(value, at)):  # rare after the first nodes
                        simd.store(sums, 0, vector)
                        for lane in range(lanes):
                            if sums[lane] > value[at + lane]:
                                value[at + lane] = sums[lane]
                                node[at + lane] = k
                    at += lanes


@kernel
def _keep_best_in_time(features: Array, rows: Ints, delays: Ints, count: int, best: Array) -> None:
    lanes = simd.VECTOR_BYTES // features.itemsize
    sums = np.empty(count + 4 * lanes, features.dtype)
    for k in range(len(rows)):
        for sample in range(0, count, 4 * lanes):
            at = sample
            for vector in _sum_tile(features, rows, delays, k, sample):
                simd.store(sums, at, vector)
                at += lanes
        largest = best[k]
        for sample in range(count):
            largest = max(largest, sums[sample])
        best[k] = largest
