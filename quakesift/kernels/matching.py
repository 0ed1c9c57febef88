"""Template matching: screen, then verify. Only exact values are reported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.arrays import Floats, Ints
from quakesift.kernels.correlation import Pattern, climb, exact_stack
from quakesift.kernels.jit import summing_kernel
from quakesift.kernels.peaks import dominant, local_maxima
from quakesift.kernels.screen import screen

# Screen peaks above this share of the threshold are verified. At 8 RMS it lets through a few noise
# peaks per template and hour, which cost far less than the screen itself.
SCREEN_SHARE = 0.5


@dataclass(frozen=True)
class Matches:
    """One pattern's detections, in order of lag."""

    lags: Ints
    cc: Floats
    stack: Floats


def find_matches(
    patterns: Sequence[Pattern],
    data: Floats,
    threshold: Callable[[int, Floats], float],
    separations: Sequence[int],
    *,
    exhaustive: bool,
    workers: int,
) -> list[Matches]:
    """The peaks of each pattern's exact stack above `threshold(index, screened stack)`.

    A peak with a higher one within the pattern's separation is dropped. `exhaustive` looks for the
    peaks in the exact stack at every lag, rather than only near the screen's.
    """

    def verify(index: int, screened: Floats) -> Matches:
        pattern, level = patterns[index], threshold(index, screened)
        if exhaustive:
            starts = local_maxima(exact_stack(pattern, data, screened.size), level)
        else:
            starts = local_maxima(screened, SCREEN_SHARE * level)
        lags, cc, stack = climb(pattern, data, screened.size, starts)
        order = np.argsort(lags, kind="stable")
        order = order[stack[order] > level]
        order = order[dominant(lags[order], stack[order], separations[index])]
        return Matches(lags[order], cc[order], stack[order])

    return screen(patterns, data, verify, workers)


@summing_kernel
def root_mean_square(series: Floats) -> float:
    """Of the values that are not NaN; NaN if there are none."""
    squares = count = 0.0
    for i in range(series.size):
        present = not np.isnan(series[i])
        squares += series[i] * series[i] if present else 0.0
        count += present
    return float(np.sqrt(squares / count))
