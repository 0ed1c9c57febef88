"""Resampling and band-pass filtering with finite memory.

An output sample depends on a fixed number of input samples, and is NaN if any of them is. So it
comes out the same wherever the data were cut, and a gap leaves no transient behind.
"""

import math
from functools import lru_cache

import numpy as np

from quakesift.arrays import Floats, Ints
from quakesift.kernels.jit import kernel, summing_kernel
from quakesift.kernels.windows import convolve

RESAMPLING_REACH = 12  # samples either side, at the slower of the two rates
_PHASES = 1024
_KAISER_BETA = 6.0  # 63 dB


@lru_cache(maxsize=64)
def interpolation_table(decimation: float) -> Floats:
    """[phase, tap]: a windowed sinc that cuts at the lower Nyquist frequency, at sub-sample shifts."""
    stretch = max(decimation, 1.0)
    half = math.ceil(RESAMPLING_REACH * stretch)
    offsets = np.arange(1 - half, half + 1) - np.arange(_PHASES)[:, None] / _PHASES
    taps: Floats = np.sinc(offsets / stretch) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    taps /= taps.sum(axis=1, keepdims=True)
    return taps


@kernel
def positions_in(firsts: Ints, stamps_s: Floats, rates_hz: Floats, count: int, rate_hz: float) -> Floats:
    """The fractional indices of `count` new samples from time zero, each by the stamp of the record that it is in."""
    positions, record = np.empty(count), 0
    for i in range(count):
        time_s = i / rate_hz
        while record + 1 < stamps_s.size and stamps_s[record + 1] <= time_s + 1e-9:
            record += 1
        positions[i] = firsts[record] + (time_s - stamps_s[record]) * rates_hz[record]
    return positions


@summing_kernel
def interpolate(samples: Floats, positions: Floats, table: Floats) -> Floats:
    """The band-limited signal at fractional indices; NaN too near either end."""
    phases, width = _PHASES, table.shape[1]
    values = np.full(positions.size, np.nan)
    for i in range(positions.size):
        whole, phase = divmod(round(positions[i] * phases), phases)
        first = whole + 1 - width // 2
        if first >= 0 and first + width <= samples.size:
            window, taps = samples[first : first + width], table[phase]
            total = 0.0
            for j in range(width):
                total += window[j] * taps[j]
            values[i] = total
    return values


class BandPass:
    """A causal Butterworth filter, as its truncated impulse response.

    Causal, because a zero-phase filter would smear a large event ahead of its onset. Two of the
    filter's zeros at 0 Hz are applied exactly, as a second difference, so that no offset or trend
    leaks through the truncation.
    """

    def __init__(self, band_hz: tuple[float, float], rate_hz: float, order: int = 4, tail: float = 1e-4) -> None:
        """The response is cut where it has fallen to `tail` of its peak."""
        low, high = np.tan(np.pi * np.array(band_hz) / rate_hz)  # warped for the bilinear transform
        size = 1 << math.ceil(math.log2(256 * rate_hz / min(band_hz[0], rate_hz / 2 - band_hz[1] + 1)))
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(size)[1:-1])
        s = (1 - delay) / (1 + delay)
        prototype = (s**2 + low * high) / (s * (high - low))
        poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
        response = 1 / np.prod(prototype[:, None] - poles, axis=1) / (1 - delay) ** 2
        impulse = np.fft.irfft(np.pad(response, 1))[: size // 2]
        length = int(np.flatnonzero(np.abs(impulse) > tail * np.abs(impulse).max())[-1]) + 1
        self._taps = impulse[:length] * np.sin(np.pi / 2 * np.minimum(1, np.linspace(5, 0, length))) ** 2
        self.look_back = length + 1

    def __call__(self, samples: Floats) -> Floats:
        """The filtered samples, less the first `look_back`."""
        return convolve(np.diff(samples, 2), self._taps)
