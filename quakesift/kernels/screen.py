"""A fast estimate of the correlation stack, which says where the exact one is worth computing.

The exact coefficient divides by each window's energy, so every channel of every template needs its
own inverse transform. Dividing the data by their running RMS beforehand makes the network sum
linear: it is formed in the frequency domain, and each template needs one inverse transform.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import fft

from quakesift.arrays import Array, Floats, Ints
from quakesift.kernels import simd
from quakesift.kernels.correlation import Pattern
from quakesift.kernels.jit import kernel
from quakesift.kernels.threads import map_threads
from quakesift.kernels.windows import window_sums

Result = TypeVar("Result")

_LANES = simd.VECTOR_BYTES // 4  # floats in a vector
_BINS = _LANES // 2  # frequencies in a vector
_GROUP = 4  # blocks whose sums are held in registers together
_BATCH = 16  # templates that share one reading of the data's spectra
_BATCH_BYTES = 256 << 20


def screen(
    patterns: Sequence[Pattern], data: Floats, consume: Callable[[int, Floats], Result], workers: int
) -> list[Result]:
    """`consume(index, stack)` for each pattern, called from worker threads.

    The patterns have one length. `stack` has a value for every lag at which the pattern lies
    inside `data[rows, samples]`, and is NaN where too few of its channels have data.
    """
    if not patterns:
        return []
    blocks = _Blocks(patterns, data, workers)
    size = max(1, min(_BATCH, _BATCH_BYTES // (8 * data.shape[1] + 1), -(-len(patterns) // workers)))

    def run(first: int) -> list[Result]:
        batch = patterns[first : first + size]
        spectra = zip(batch, blocks.network_spectra(batch), strict=True)
        return [consume(first + i, blocks.stack(*pair)) for i, pair in enumerate(spectra)]

    return [result for batch in map_threads(run, range(0, len(patterns), size), workers) for result in batch]


def lag_count(pattern: Pattern, samples: int) -> int:
    """How many lags keep all of the pattern's windows inside the data."""
    return max(0, samples - _extent(pattern) + 1)


def _extent(pattern: Pattern) -> int:
    return int(pattern.moveouts.max() + pattern.waveforms.shape[1])


def _transform_length(extent: int, samples: int, channels: float) -> int:
    """The cheapest block: long ones waste less on overlap, short ones have cheaper template spectra."""

    def cost(size: int) -> float:
        blocks = -(-samples // (_GROUP * (size - extent + 1))) * _GROUP
        return float(size * ((channels + blocks) * np.log2(size) + 0.2 * channels * blocks))

    sizes = [factor << power for factor in (4, 5, 6) for power in range(4, 28)]
    return min((size for size in sizes if size > extent), key=cost)


class _Blocks:
    """The normalised data, cut into overlapping blocks and transformed."""

    def __init__(self, patterns: Sequence[Pattern], data: Floats, workers: int) -> None:
        length, extent = patterns[0].waveforms.shape[1], max(map(_extent, patterns))
        self.samples = data.shape[1]
        self.size = _transform_length(extent, self.samples, np.mean([p.rows.size for p in patterns]).item())
        self.hop = self.size - extent + 1
        self.tiles = self.size // 2 // _BINS + 1
        self.groups = max(1, -(-self.samples // (self.hop * _GROUP)))
        # In the order in which `_multiply` reads them.
        self.spectra = np.zeros((self.groups, self.tiles, len(data), _GROUP, _BINS), np.complex64)
        self.gaps: dict[int, Ints] = {}

        def transform(row: int) -> None:
            series = np.zeros(self.groups * _GROUP * self.hop + extent - 1, np.float32)
            self.gaps[row] = _normalise(data[row], length, series)
            blocks = np.lib.stride_tricks.sliding_window_view(series, self.size)[:: self.hop]
            spectra = np.zeros((len(blocks), self.tiles * _BINS), np.complex64)
            spectra[:, : self.size // 2 + 1] = fft.rfft(blocks)
            self.spectra[:, :, row] = spectra.reshape(self.groups, _GROUP, self.tiles, _BINS).swapaxes(1, 2)

        map_threads(transform, np.unique(np.concatenate([p.rows for p in patterns])).tolist(), workers)
        self.broken = {row for row, gaps in self.gaps.items() if gaps.size}

    def network_spectra(self, batch: Sequence[Pattern]) -> Array:
        """[pattern, block, frequency]: the sum over channels of conj(template) times data."""
        bounds = np.cumsum([0, *(pattern.rows.size for pattern in batch)])
        templates = np.empty((self.tiles, bounds[-1], _BINS), np.complex64)
        for pattern, first in zip(batch, bounds, strict=False):
            _interleave(fft.rfft(_delayed(pattern, self.size)), templates, first)
        rows = np.concatenate([pattern.rows for pattern in batch])
        sums = np.empty((len(batch), self.groups * _GROUP, self.tiles * _BINS), np.complex64)
        _multiply(templates.view(np.float32), rows, bounds, self.spectra.view(np.float32), sums.view(np.float32))
        return sums[:, :, : self.size // 2 + 1]

    def stack(self, pattern: Pattern, spectra: Array) -> Floats:
        count = lag_count(pattern, self.samples)
        blocks = fft.irfft(spectra[: -(-count // self.hop)], self.size)
        stack: Floats = blocks[:, : self.hop].reshape(-1)[:count]
        if self.broken.intersection(pattern.rows.tolist()):
            gaps = [self.gaps[row] - moveout for row, moveout in zip(pattern.rows, pattern.moveouts, strict=True)]
            power = np.repeat(pattern.weights**2 / (pattern.weights**2).sum(), [len(g) for g in gaps])
            _allow_for_gaps(stack, np.concatenate(gaps), power, pattern.rows.size - pattern.min_channels)
        return stack


@kernel
def _normalise(samples: Floats, length: int, out: Floats) -> Ints:
    """Write the samples over their centred running RMS, with 0 for missing ones.

    Returns [gap, 2]: the half-open ranges of starts of windows that have no coefficient.
    """
    half = length // 2
    present = np.zeros(samples.size + length - 1)
    values = np.zeros(present.size)
    gaps = [(0, 0)]
    start = 0
    for i in range(1, samples.size + 1):
        if i < samples.size and samples[i] == samples[start]:
            continue
        if not np.isfinite(samples[start]):
            _extend(gaps, start - length + 1, i)
        elif i - start >= length:
            _extend(gaps, start, i - length + 1)
        else:
            for j in range(start, i):
                present[half + j], values[half + j] = 1.0, samples[j]
        start = i
    counts, sums = window_sums(present, length), window_sums(values, length)
    centred, used = values[half : half + samples.size], present[half : half + samples.size]
    for i in range(samples.size):
        centred[i] = used[i] * (centred[i] - sums[i] / max(counts[i], 1.0))
    energy = window_sums(values * values, length)
    for i in range(samples.size):
        out[i] = centred[i] * np.sqrt(counts[i] / (length * max(energy[i], 1e-300)))
    return np.array([gap for gap in gaps if gap[1] > gap[0]] + [(0, 0)], np.int64)[:-1]


@kernel
def _extend(ranges: list[tuple[int, int]], start: int, stop: int) -> None:
    if start <= ranges[-1][1]:
        ranges[-1] = (ranges[-1][0], stop)
    else:
        ranges.append((start, stop))


@kernel
def _delayed(pattern: Pattern, size: int) -> Floats:
    """[channel, size]: the weighted waveforms, each at its moveout."""
    series = np.zeros((pattern.rows.size, size), np.float32)
    norm = np.sqrt(np.sum(pattern.weights**2))
    for c in range(pattern.rows.size):
        row, weight = series[c, pattern.moveouts[c] :], np.float32(pattern.weights[c] / norm)
        for i in range(pattern.waveforms.shape[1]):
            row[i] = weight * pattern.waveforms[c, i]
    return series


@kernel
def _interleave(spectra: Array, out: Array, first: int) -> None:
    """Copy spectra[channel, frequency] to out[tile, first + channel, frequency within the tile]."""
    for tile in range(out.shape[0]):
        for c in range(spectra.shape[0]):
            for i in range(_BINS):
                frequency = tile * _BINS + i
                out[tile, first + c, i] = spectra[c, frequency] if frequency < spectra.shape[1] else 0


@kernel
def _multiply(templates: Floats, rows: Ints, bounds: Ints, data: Floats, sums: Floats) -> None:
    groups, tiles, channels = data.shape[:3]
    _, blocks, width = sums.shape
    for group in range(groups):
        for tile in range(tiles):
            for pattern in range(bounds.size - 1):
                a = b = c = d = simd.zeros(data)
                for j in range(bounds[pattern], bounds[pattern + 1]):
                    template = simd.load(templates, (tile * rows.size + j) * _LANES)
                    at = ((group * tiles + tile) * channels + rows[j]) * _GROUP * _LANES
                    a = simd.add_conjugate_product(a, template, simd.load(data, at))
                    b = simd.add_conjugate_product(b, template, simd.load(data, at + _LANES))
                    c = simd.add_conjugate_product(c, template, simd.load(data, at + 2 * _LANES))
                    d = simd.add_conjugate_product(d, template, simd.load(data, at + 3 * _LANES))
                at = (pattern * blocks + group * _GROUP) * width + tile * _LANES
                for vector in (a, b, c, d):
                    simd.store(sums, at, vector)
                    at += width


@kernel
def _allow_for_gaps(stack: Floats, gaps: Ints, power: Floats, spare: int) -> None:
    """Rescale for the share of power lost in each gap; NaN where more than `spare` gaps overlap."""
    lost, missing = np.zeros(stack.size + 1), np.zeros(stack.size + 1, np.int32)
    for i in range(power.size):
        for edge, sign in ((gaps[i, 0], 1), (gaps[i, 1], -1)):
            at = min(max(edge, 0), stack.size)
            lost[at] += sign * power[i]
            missing[at] += sign
    left, absent = 1.0, 0
    for i in range(stack.size):
        left -= lost[i]
        absent += missing[i]
        stack[i] = stack[i] / np.sqrt(max(left, 1e-12)) if absent <= spare else np.nan
