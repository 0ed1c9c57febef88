"""The shift, to a fraction of a sample, at which one short waveform best fits another."""

import numpy as np

from quakesift.arrays import Floats
from quakesift.kernels.jit import summing_kernel


@summing_kernel
def best_lag(pattern: Floats, data: Floats) -> tuple[float, float]:
    """(lag, correlation) of pattern[channel, sample] along data[channel, more samples], all channels as one.

    A cosine is laid through the peak and its neighbours, which is exact for a narrow band even near the Nyquist
    frequency. The correlation is zero if a sample is missing, or if the peak is at either end.
    """
    channels, length = pattern.shape
    values = np.zeros(data.shape[1] - length + 1)
    for lag in range(values.size):
        product = ours = theirs = 0.0
        for channel in range(channels):
            for i in range(length):
                product += pattern[channel, i] * data[channel, lag + i]
                ours += pattern[channel, i] ** 2
                theirs += data[channel, lag + i] ** 2
        values[lag] = product / np.sqrt(ours * theirs)
        if not np.isfinite(values[lag]):
            return 0.0, 0.0
    best_at, best = 0.0, max(values[0], values[-1], 0.0)
    for lag in range(1, values.size - 1):
        before, peak, after = values[lag - 1], values[lag], values[lag + 1]
        if peak > max(before, 0.0) and peak >= after and before + after > -1.9 * peak:
            step = np.arccos((before + after) / (2 * peak))
            phase = np.arctan((after - before) / (2 * peak * np.sin(step)))
            if peak / np.cos(phase) > best:
                best_at, best = lag + phase / step, peak / np.cos(phase)
    return (best_at, min(best, 1.0)) if best_at else (0.0, 0.0)
