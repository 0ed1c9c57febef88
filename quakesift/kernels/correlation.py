"""The exact network correlation, in double precision, one lag at a time.

For the channels c whose window has data, with weights w and Pearson coefficients r:

    cc    = sum(w r) / sum(w)            the reported value
    stack = sum(w r) / sqrt(sum(w^2))    the thresholded value

In noise, `stack` has the same spread however many channels are missing.
"""

from typing import NamedTuple

import numpy as np

from quakesift.arrays import Floats, Ints
from quakesift.kernels.jit import kernel, summing_kernel


class Pattern(NamedTuple):
    """A template laid over the rows of a data array."""

    waveforms: Floats  # [channels, length], float32, each with zero mean and unit norm
    rows: Ints  # [channels], the data row of each
    moveouts: Ints  # [channels], where each window starts, in samples after the lag; not negative
    weights: Floats  # [channels], positive
    min_channels: int  # a lag with fewer working channels has no value


def unit_waveforms(waveforms: Floats) -> Floats:
    """`waveforms[..., length]` with zero mean and unit norm."""
    centred = waveforms - waveforms.mean(axis=-1, keepdims=True, dtype=np.float64)
    centred /= np.sqrt(np.einsum("...i,...i", centred, centred))[..., None]
    return np.asarray(centred, np.float32, order="C")


@summing_kernel
def _pearson(unit_waveform: Floats, window: Floats) -> float:
    """NaN if the window has a gap or is constant."""
    offset = np.float64(window[0])  # keeps a large mean out of the squares
    total = squares = product = 0.0
    for i in range(unit_waveform.size):
        x = np.float64(window[i]) - offset
        total += x
        squares += x * x
        product += x * unit_waveform[i]
    energy = squares - total * total / unit_waveform.size
    if not energy > 0:
        return np.nan
    return float(min(1.0, max(-1.0, product / np.sqrt(energy))))


@kernel
def channel_correlations(pattern: Pattern, data: Floats, lag: int) -> Floats:
    """Each channel's coefficient at one lag; NaN where it has no data."""
    coefficients = np.empty(pattern.rows.size)
    for c in range(coefficients.size):
        start = lag + pattern.moveouts[c]
        window = data[pattern.rows[c], start : start + pattern.waveforms.shape[1]]
        coefficients[c] = _pearson(pattern.waveforms[c], window)
    return coefficients


@kernel
def correlate(pattern: Pattern, data: Floats, lag: int) -> tuple[float, float]:
    """(cc, stack) at one lag; both minus infinity if too few channels have data."""
    weighted = weight = power = 0.0
    working = 0
    for c, coefficient in enumerate(channel_correlations(pattern, data, lag)):
        if not np.isnan(coefficient):
            weighted += pattern.weights[c] * coefficient
            weight += pattern.weights[c]
            power += pattern.weights[c] ** 2
            working += 1
    if working < pattern.min_channels:
        return -np.inf, -np.inf
    return weighted / weight, weighted / np.sqrt(power)


@kernel
def exact_stack(pattern: Pattern, data: Floats, count: int) -> Floats:
    """The stack at each of the first `count` lags."""
    stack = np.empty(count)
    for lag in range(count):
        stack[lag] = correlate(pattern, data, lag)[1]
    return stack


@kernel
def climb(pattern: Pattern, data: Floats, count: int, starts: Ints) -> tuple[Ints, Floats, Floats]:
    """From each start, walk up the exact stack to its local maximum: (lag, cc, stack) there."""
    lags, ccs, stacks = starts.copy(), np.empty(starts.size), np.empty(starts.size)
    for i in range(starts.size):
        ccs[i], stacks[i] = correlate(pattern, data, lags[i])
        for step in (-1, 1):
            while 0 <= lags[i] + step < count:
                cc, stack = correlate(pattern, data, lags[i] + step)
                if stack <= stacks[i]:
                    break
                lags[i], ccs[i], stacks[i] = lags[i] + step, cc, stack
    return lags, ccs, stacks
