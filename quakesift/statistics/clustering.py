"""Measures of clustering in time (Beaucé et al. 2019, section 3), each beside its range for a Poisson series.

Times are seconds of observed time, in order, from zero to the duration.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from quakesift.arrays import Array, Floats, Ints
from quakesift.kernels.jit import kernel

MIN_EVENTS = 20
NAMES = ("cov", "gamma_shape", "fractal_dimension", "spectral_exponent", "correlation_time_s")

_BIN_S, _LEAST_BINS, _MOST_BINS = 300.0, 256, 1 << 21
_CORRELATED = 0.12
_SHORTEST_BOX_S, _BOXES = 100.0, 12
_FREQUENCIES = 200
_SPARSE = 1000  # occupied bins; with fewer, sums over them are quicker than a transform
_FEW_LAGS = 16  # likewise
_SIGMAS = 3.0


@dataclass(frozen=True)
class Clustering:
    events: int
    values: dict[str, float]  # by name; empty with too few events
    poisson: dict[str, tuple[float, float]]  # likewise

    @property
    def is_clustered(self) -> bool | None:
        """The fractal dimension alone is too noisy, and a change of rate alone raises the variation."""
        if not self.values:
            return None
        return all(self.values[name] > self.poisson[name][1] for name in ("cov", "fractal_dimension"))


def measure(times_s: Floats, duration_s: float, exact_count: bool = False) -> Clustering:
    """Unless `exact_count`, the ranges are interpolated between counts, which suits many series of one duration."""
    if times_s.size < MIN_EVENTS or times_s[0] == times_s[-1]:
        return Clustering(times_s.size, {}, {})
    if exact_count:
        mean, spread = _poisson(times_s.size, duration_s)
    else:
        level, share = divmod(3 * math.log2(times_s.size), 1)
        below, above = (_poisson(round(2 ** (step / 3)), duration_s) for step in (level, level + 1))
        mean, spread = (1 - share) * below + share * above
    lows, highs = mean - _SIGMAS * spread, mean + _SIGMAS * spread
    lows = np.where([name == "spectral_exponent" for name in NAMES], lows, lows.clip(0))
    ranges = zip(lows.tolist(), highs.tolist(), strict=True)
    values = dict(zip(NAMES, _measures(times_s, duration_s), strict=True))
    return Clustering(times_s.size, values, dict(zip(NAMES, ranges, strict=True)))


@lru_cache(maxsize=1024)
def _poisson(count: int, duration_s: float) -> Floats:
    """[(mean, standard deviation), measure] of seeded series."""
    rng = np.random.default_rng(count)
    series = (np.cumsum(rng.exponential(size=count + 1)) for _ in range(200 if count < _SPARSE else 30))
    values = [_measures(sums[:-1] * (duration_s / sums[-1]), duration_s) for sums in series]
    return np.array([np.mean(values, axis=0), np.std(values, axis=0, ddof=1)])


def _measures(times_s: Floats, duration_s: float) -> tuple[float, ...]:
    intervals = np.diff(times_s)
    bins = fft.next_fast_len(int(np.clip(duration_s // _BIN_S, _LEAST_BINS, _MOST_BINS)))
    occupied, counts = _counts(times_s, bins / duration_s, bins)
    harmonics, power, lag = (_sparse_series if occupied.size < _SPARSE else _dense_series)(occupied, counts, bins)
    exponent = -_slope(np.log(harmonics), np.log(power + 1e-9 * times_s.size))
    cov = intervals.std() / intervals.mean()
    return (
        float(cov),
        gamma_shape(intervals),
        _fractal_dimension(times_s, duration_s),
        exponent,
        lag * duration_s / bins,
    )


def gamma_shape(intervals: Floats) -> float:
    """By maximum likelihood, in Thom's and Minka's closed form: 1 for Poisson, less if clustered. At most 1,000."""
    clipped = intervals.clip(1e-3)  # catalogues round their times
    s = max(math.log(clipped.mean()) - float(np.log(clipped).mean()), 1e-9)
    return min(1000.0, (3 - s + math.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s))


@kernel
def _fractal_dimension(times_s: Floats, duration_s: float) -> float:
    """The number of occupied boxes goes as their length to the power of minus this, up to the mean interval."""
    mean_s = duration_s / times_s.size
    log_lengths = np.linspace(np.log(min(_SHORTEST_BOX_S, mean_s / 10)), np.log(mean_s), _BOXES)
    occupied = np.ones(_BOXES)
    for box, per_s in enumerate(np.exp(-log_lengths)):
        for i in range(times_s.size - 1):
            occupied[box] += int(times_s[i + 1] * per_s) != int(times_s[i] * per_s)
    return 0.0 - _slope(log_lengths, np.log(occupied))


@kernel
def _slope(x: Floats, y: Floats) -> float:
    return float(np.sum((x - x.mean()) * (y - y.mean())) / np.sum((x - x.mean()) ** 2))


@kernel
def _counts(times_s: Floats, per_s: float, bins: int) -> tuple[Ints, Floats]:
    """The bins that have events, and how many."""
    occupied, counts, size = np.empty(times_s.size, np.int64), np.zeros(times_s.size), 0
    for time_s in times_s:
        index = min(int(time_s * per_s), bins - 1)
        size += size == 0 or index != occupied[size - 1]
        occupied[size - 1] = index
        counts[size - 1] += 1
    return occupied[:size], counts[:size]


@lru_cache(maxsize=16)
def _harmonics(bins: int) -> tuple[Ints, Array]:
    """Evenly spread in their logarithm, so that every decade has the same say in the slope; and the roots of one."""
    harmonics = np.unique(np.geomspace(1, bins // 2, _FREQUENCIES).astype(np.int64))
    return harmonics, np.exp(2j * np.pi * np.arange(bins) / bins).astype(np.complex64)


def _dense_series(occupied: Ints, counts: Floats, bins: int) -> tuple[Ints, Floats, int]:
    """The power of the counts at some harmonics, and the last lag up to which they stay correlated."""
    series, (harmonics, _) = np.full(bins, -counts.sum() / bins, np.float32), _harmonics(bins)
    series[occupied] += counts
    if (lag := _last_correlated_lag(occupied, counts, bins, _FEW_LAGS)) == _FEW_LAGS:
        products = fft.irfft(np.abs(fft.rfft(series, 2 * bins)) ** 2)[:bins]
        lag = int(np.argmax(products <= _CORRELATED * products[0])) - 1
    return harmonics, np.abs(fft.rfft(series)[harmonics]).astype(np.float64) ** 2, lag


def _sparse_series(occupied: Ints, counts: Floats, bins: int) -> tuple[Ints, Floats, int]:
    """The same."""
    harmonics, roots = _harmonics(bins)
    return harmonics, _power(occupied, counts, harmonics, roots), _last_correlated_lag(occupied, counts, bins, bins)


@kernel
def _power(occupied: Ints, counts: Floats, harmonics: Ints, roots: Array) -> Floats:
    power = np.empty(harmonics.size)
    for k, harmonic in enumerate(harmonics):
        total = 0j
        for i in range(occupied.size):
            total += counts[i] * roots[harmonic * occupied[i] % roots.size]
        power[k] = abs(total) ** 2
    return power


@kernel
def _last_correlated_lag(occupied: Ints, counts: Floats, bins: int, most: int) -> int:
    mean = counts.sum() / bins
    variance = np.sum(counts**2) - bins * mean**2
    for lag in range(1, most + 1):
        product, j = (bins - lag) * mean**2, 0
        for i, index in enumerate(occupied):
            while j < occupied.size - 1 and occupied[j] < index + lag:
                j += 1
            product += counts[i] * (
                counts[j] * (occupied[j] == index + lag) - mean * (index + lag < bins) - mean * (index >= lag)
            )
        if product <= _CORRELATED * variance:
            return lag - 1
    return most
