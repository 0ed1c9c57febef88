"""What the classifier sees of a signal: the five features of Beaucé et al. (2019, section 2.3), per channel."""

import numpy as np

from quakesift.arrays import Floats
from quakesift.kernels.windows import moving_kurtosis

NAMES = ("amplitude", "peak_variance", "peak_skewness", "peak_kurtosis", "moving_kurtosis")

# Shares of the window. The paper's 1 s is an eighth of its window, but over so short a stretch the
# kurtosis of a sharp onset is as high as a spike's: it is the coda that tells them apart.
_LAG_SHARE, _KURTOSIS_SHARE = 0.125, 0.8


def features(waveforms: Floats, noise: Floats) -> Floats:
    """[channel, feature] of waveforms[channel, sample], given the RMS before each, or zero if that is unknown.

    None depends on a channel's gain. Those that span decades are logarithms.
    """
    return np.array([_of_channel(w.astype(np.float64), rms) for w, rms in zip(waveforms, noise, strict=True)])


def _of_channel(samples: Floats, noise: float) -> tuple[float, ...]:
    largest = np.abs(samples).max()
    noise = max(noise or float(samples[: max(2, samples.size // 8)].std()), 1e-6 * largest)
    unit = (samples - samples.mean()) / largest
    peaks = _autocorrelation_peaks(unit, max(8, round(_LAG_SHARE * unit.size)))
    variance = peaks.var() + 1e-12
    scores = (peaks - peaks.mean()) / np.sqrt(variance)
    impulsiveness = np.nanmax(moving_kurtosis(unit, max(4, round(_KURTOSIS_SHARE * unit.size))), initial=1)
    return (
        np.log(largest / noise),
        np.log(variance),
        np.mean(scores**3),
        np.log(max(np.mean(scores**4), 1)),
        np.log(impulsiveness),
    )


def _autocorrelation_peaks(samples: Floats, lags: int) -> Floats:
    """The heights of its peaks and troughs after lag zero, which is 1."""
    series = np.fft.irfft(np.abs(np.fft.rfft(samples, 2 * samples.size)) ** 2)[: lags + 1]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(series)))) + 1
    return np.asarray(np.abs(series[turns]) / series[0] if turns.size else np.zeros(1))
