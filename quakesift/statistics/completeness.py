"""The magnitude above which a catalogue misses next to nothing, three ways. Each is None with too few events."""

import numpy as np

from quakesift.arrays import Floats, Ints
from quakesift.statistics.bvalues import MIN_EVENTS, b_of_mean, in_steps

_BIN = 0.1
_CURVATURE_CORRECTION = 0.2  # Woessner and Wiemer (2005)
_STABLE_RANGE = 0.5
_SIGNIFICANT, _MOST_BREAKS = 0.05, 4
_LEAST_SHARE = 0.1  # above a break; further up it is only where the counts run out


def by_maximum_curvature(magnitudes: Floats) -> float | None:
    if magnitudes.size < MIN_EVENTS:
        return None
    bins, counts = np.unique(in_steps(magnitudes, _BIN), return_counts=True)
    return round(float(bins[np.argmax(counts)]) * _BIN + _CURVATURE_CORRECTION, 1)


def by_b_stability(steps: Ints, step: float) -> float | None:
    """The first at which b is within its error (Shi and Bolt 1982) of its mean over the next half magnitude."""
    if steps.size < MIN_EVENTS:
        return None
    counts, width = np.bincount(steps - steps.min()), round(_STABLE_RANGE / step)
    levels = np.arange(counts.size, dtype=float)
    events, first, second = (np.cumsum((counts * levels**power)[::-1])[::-1] for power in range(3))
    b = b_of_mean(first / events - levels, step)
    for level in np.flatnonzero(events[: max(0, counts.size - width)] >= MIN_EVENTS):
        variance = second[level] / events[level] - (first[level] / events[level]) ** 2
        error = np.log(10) * b[level] ** 2 * step * np.sqrt(variance / (events[level] - 1))
        if abs(b[level : level + width].mean() - b[level]) < error:
            return round(float(steps.min() + level) * step, 6)
    return None


def by_mbass(magnitudes: Floats) -> float | None:
    """The most significant change in the median slope of the incremental distribution (Amorèse 2007)."""
    if magnitudes.size < MIN_EVENTS:
        return None
    from scipy import stats  # slow to load, and the daemon starts without it

    bins, counts = np.unique(in_steps(magnitudes, _BIN), return_counts=True)
    slopes = np.diff(np.log10(counts)) / np.diff(bins)
    breaks: list[tuple[float, int]] = []
    while len(breaks) < _MOST_BREAKS and slopes.size > 4:
        surplus = 2 * np.cumsum(stats.rankdata(slopes)) - np.arange(1, slopes.size + 1) * (slopes.size + 1)
        at = int(np.argmax(np.abs(surplus))) + 1
        if (
            not 2 < at <= slopes.size - 2
            or not (p := stats.mannwhitneyu(slopes[:at], slopes[at:]).pvalue) < _SIGNIFICANT
        ):
            break
        breaks.append((p, at))
        slopes = np.concatenate([part - np.median(part) for part in (slopes[:at], slopes[at:])])
    breaks = [(p, at) for p, at in breaks if counts[at:].sum() >= _LEAST_SHARE * magnitudes.size]
    return round(float(bins[min(breaks)[1]]) * _BIN, 1) if breaks else None
