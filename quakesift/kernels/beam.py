"""Delay-and-sum over a grid of trial sources."""

from dataclasses import dataclass

import numpy as np

from quakesift.arrays import Array, Ints
from quakesift.kernels import simd
from quakesift.kernels.jit import inline_kernel, kernel
from quakesift.kernels.threads import map_threads

_TILE_BYTES = 4 * simd.VECTOR_BYTES  # the samples summed at once, in four vectors
_NODES_PER_PASS = 1024  # their delays stay in the second-level cache while time advances


@dataclass(frozen=True, eq=False)
class Steering:
    """Node k sums features[rows[k, j], sample + delays[k, j]] over j."""

    rows: Ints  # [nodes, terms], uint16 or int32
    delays: Ints  # likewise, from 0 to `reach`
    reach: int


def lowest(features: Array) -> float:
    """What stands for no sum at all."""
    return -np.inf if features.dtype.kind == "f" else np.iinfo(features.dtype).min


def best_node_per_sample(features: Array, steering: Steering, count: int, workers: int) -> tuple[Array, Ints]:
    """The largest sum, and the first node that has it, at each of `count` samples.

    `features[rows, samples]` is float32, or int16 scaled so that no sum overflows. It counts as
    zero beyond its end.
    """
    tile = _TILE_BYTES // 2
    tiles = -(-count // tile)
    padded = _padded(features, tiles * tile + steering.reach)
    rounded = _rounded(padded, steering) if features.dtype.kind == "f" else None
    value = np.full(tiles * tile, lowest(features), features.dtype)
    node = np.zeros(tiles * tile, np.int32)
    share = tile * max(1, min(-(-tiles // workers), 128))

    def run(start: int) -> None:
        arguments = padded, steering.rows, steering.delays, start, min(start + share, value.size), value, node
        if rounded is None:
            _keep_best(*arguments)
        else:
            _keep_best_screened(rounded, *arguments)

    map_threads(run, range(0, value.size, share), workers)
    return value[:count], node[:count]


def best_node_in_boxes(features: Array, steering: Steering, names: Ints, boxes: Ints, count: int) -> tuple[Array, Ints]:
    """The same, from only the boxes[box, (first node, stop node, first sample, stop sample)].

    Nodes are given by their `names`, and the lowest name wins a tie.
    """
    value, node = np.full(count + _TILE_BYTES, lowest(features), features.dtype), np.zeros(count, np.int32)
    padded = _padded(features, value.size + steering.reach)
    _keep_best_in_boxes(padded, steering.rows, steering.delays, names, boxes, value, node)
    return value[:count], node


def best_sum_per_node(features: Array, steering: Steering, count: int, workers: int) -> Array:
    """Each node's largest sum over the first `count` samples."""
    best = np.full(len(steering.rows), lowest(features), features.dtype)
    padded = _padded(features, count + _TILE_BYTES + steering.reach)

    def run(part: slice) -> None:
        _keep_best_in_time(padded, steering.rows[part], steering.delays[part], count, best[part])

    map_threads(run, _node_parts(steering), workers)
    return best


def sums_above(features: Array, steering: Steering, bars: Array, workers: int) -> Ints:
    """[pair, (node, sample)] whose sum exceeds bars[sample], in no particular order."""
    unreachable = -1 - lowest(features)
    limits = np.append(bars, np.full(_TILE_BYTES, unreachable)).astype(features.dtype)
    padded = _padded(features, limits.size + steering.reach)

    def run(part: slice) -> Ints:
        return _pairs_above(padded, steering.rows[part], steering.delays[part], limits, bars.size, part.start)

    return np.concatenate(map_threads(run, _node_parts(steering), workers))


def _rounded(features: Array, steering: Steering) -> Array | None:
    """In 16 bits, which add twice as fast. None if that cannot pay: if a burst leaves too few for the rest."""
    nodes, terms = steering.rows.shape
    if nodes < _NODES_PER_PASS or not 0 < terms <= 256 or not 1e-30 < (largest := np.abs(features).max()) < 1e30:
        return None
    scaled = features * ((np.iinfo(np.int16).max // terms - 2) / largest)
    return _padded(np.rint(scaled).astype(np.int16), scaled.shape[1]) if scaled.std() > 20 else None


def _node_parts(steering: Steering) -> list[slice]:
    size = 16 * _NODES_PER_PASS
    return [slice(first, first + size) for first in range(0, len(steering.rows), size)]


def _padded(features: Array, length: int) -> Array:
    # Rows a power of two apart would all compete for the same cache lines.
    lanes = simd.VECTOR_BYTES // features.itemsize
    padded = np.zeros((len(features), (length // lanes + 1 | 1) * lanes), features.dtype)
    kept = min(length, features.shape[1])
    padded[:, :kept] = features[:, :kept]
    return padded


@inline_kernel
def _sum_tile(features: Array, rows: Ints, delays: Ints, k: int, sample: int) -> tuple[object, ...]:
    lanes = simd.VECTOR_BYTES // features.itemsize
    a = b = c = d = simd.zeros(features)
    for j in range(rows.shape[1]):
        at = rows[k, j] * features.shape[1] + delays[k, j] + sample
        a = a + simd.load(features, at)
        b = b + simd.load(features, at + lanes)
        c = c + simd.load(features, at + 2 * lanes)
        d = d + simd.load(features, at + 3 * lanes)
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
def _keep_best_screened(
    rounded: Array, features: Array, rows: Ints, delays: Ints, start: int, stop: int, value: Array, node: Ints
) -> None:
    """The same result. A true sum is formed only where the rounded one is within rounding of the best so far."""
    lanes, margin = 2 * simd.LANES, rows.shape[1] + 2
    bars = np.full(stop - start, np.iinfo(np.int16).min, np.int16)
    estimates, sums = np.empty(lanes, np.int16), np.empty(lanes, features.dtype)
    for first in range(0, len(rows), _NODES_PER_PASS):
        for sample in range(start, stop, 4 * lanes):
            for k in range(first, min(first + _NODES_PER_PASS, len(rows))):
                at = sample
                for vector in _sum_tile(rounded, rows, delays, k, sample):
                    if simd.any_greater(vector, simd.load(bars, at - start)):
                        a = b = simd.zeros(features)
                        for j in range(rows.shape[1]):
                            term = rows[k, j] * features.shape[1] + delays[k, j] + at
                            a, b = a + simd.load(features, term), b + simd.load(features, term + simd.LANES)
                        simd.store(sums, 0, a)
                        simd.store(sums, simd.LANES, b)
                        simd.store(estimates, 0, vector)
                        for lane in range(lanes):
                            if sums[lane] > value[at + lane]:
                                value[at + lane], node[at + lane] = sums[lane], k
                                bars[at - start + lane] = estimates[lane] - margin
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


@kernel
def _pairs_above(features: Array, rows: Ints, delays: Ints, bars: Array, count: int, first: int) -> Ints:
    lanes = simd.VECTOR_BYTES // features.itemsize
    sums, pairs = np.empty(lanes, features.dtype), [(0, 0)]
    for sample in range(0, count, 4 * lanes):
        for k in range(len(rows)):
            at = sample
            for vector in _sum_tile(features, rows, delays, k, sample):
                if simd.any_greater(vector, simd.load(bars, at)):
                    simd.store(sums, 0, vector)
                    for lane in range(lanes):
                        if sums[lane] > bars[at + lane]:
                            pairs.append((first + k, at + lane))
                at += lanes
    return np.array(pairs)[1:]


@kernel
def _keep_best_in_boxes(
    features: Array, rows: Ints, delays: Ints, names: Ints, boxes: Ints, value: Array, node: Ints
) -> None:
    lanes = simd.VECTOR_BYTES // features.itemsize
    sums = np.empty(lanes, features.dtype)
    for box in boxes:
        for k in range(box[0], box[1]):
            for sample in range(box[2], box[3], lanes):
                vector = simd.zeros(features)
                for j in range(rows.shape[1]):
                    vector = vector + simd.load(features, rows[k, j] * features.shape[1] + delays[k, j] + sample)
                if not simd.all_greater(simd.load(value, sample), vector):
                    simd.store(sums, 0, vector)
                    for lane in range(min(lanes, box[3] - sample)):
                        at = sample + lane
                        if sums[lane] > value[at] or (sums[lane] == value[at] and names[k] < node[at]):
                            value[at], node[at] = sums[lane], names[k]
