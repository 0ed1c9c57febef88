"""The slope of the frequency-magnitude distribution. Magnitudes are whole numbers of steps."""

import math
from dataclasses import dataclass

import numpy as np

from quakesift.arrays import Floats, Ints

MIN_EVENTS = 50  # above completeness; with fewer, b is uncertain by over 14%

_RESAMPLINGS = 1000
_LEAST_DIFFERENCE = 0.1  # for b-positive: smaller ones are blurred by the magnitudes' errors
_CLEARLY_BETTER = 6.0  # in AIC; the search for the break alone gains a few


@dataclass(frozen=True)
class BValue:
    value: float
    error: float  # the standard deviation of a bootstrap
    events: int


@dataclass(frozen=True)
class TwoSlopes:
    magnitude: float  # of the break
    below: float
    above: float
    aic_gain: float  # over one slope

    @property
    def is_preferred(self) -> bool:
        return self.aic_gain > _CLEARLY_BETTER


def in_steps(magnitudes: Floats, step: float) -> Ints:
    """Halves round up."""
    return np.floor(magnitudes / step + 0.5 + 1e-9).astype(np.int64)


def natural_step(magnitudes: Floats) -> float:
    """A tenth if most are rounded to that, and else a hundredth."""
    return 0.1 if np.mean(np.abs(magnitudes * 10 - np.rint(magnitudes * 10)) < 1e-6) > 0.5 else 0.01


def b_of_mean(mean_excess: Floats, step: float) -> Floats:
    """By maximum likelihood (Tinti and Mulargia 1987), from the mean number of steps above completeness."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log10(1 + 1 / mean_excess) / step)


def b_value(steps: Ints, completeness: int, step: float) -> BValue | None:
    excess, counts = np.unique(steps[steps >= completeness] - completeness, return_counts=True)
    if (events := int(counts.sum())) < MIN_EVENTS or excess.size < 3:
        return None
    resampled = np.random.default_rng(0).multinomial(events, counts / events, _RESAMPLINGS)
    values = b_of_mean(np.vstack([counts, resampled]) @ excess / events, step)
    return BValue(float(values[0]), float(values[1:][np.isfinite(values[1:])].std()), events)


def b_positive(steps: Ints, step: float) -> BValue | None:
    """From the rises between events in order of time (van der Elst 2021), which a passing incompleteness spares."""
    return b_value(np.diff(steps), max(1, round(_LEAST_DIFFERENCE / step)), step)


def two_slopes(steps: Ints, completeness: int, step: float) -> TwoSlopes | None:
    """The best break in the cumulative distribution, with enough events on both sides."""
    counts = np.bincount(steps[steps >= completeness] - completeness)
    reaching = np.cumsum(counts[::-1])[::-1]
    # Each step is a trial, at which an event that has reached it may stop.
    stops, trials = np.cumsum(counts), np.cumsum(reaching)
    if not counts.size or not (breaks := np.flatnonzero(np.minimum(stops, stops[-1] - stops) >= MIN_EVENTS)).size:
        return None
    sides = (stops[breaks], trials[breaks]), (stops[-1] - stops[breaks], trials[-1] - trials[breaks])
    likelihoods = _log_likelihood(*sides[0]) + _log_likelihood(*sides[1])
    best = int(np.argmax(likelihoods))
    below, above = (float(b_of_mean(np.asarray(tried[best] / stopped[best] - 1), step)) for stopped, tried in sides)
    gain = 2 * (likelihoods[best] - _log_likelihood(stops[-1:], trials[-1:])[0]) - 4
    return (
        TwoSlopes((completeness + int(breaks[best]) + 1) * step, below, above, float(gain))
        if math.isfinite(above)
        else None
    )


def _log_likelihood(stops: Ints, trials: Ints) -> Floats:
    share = (stops / trials).clip(1e-12, 1 - 1e-12)
    return np.asarray(stops * np.log(share) + (trials - stops) * np.log1p(-share))
