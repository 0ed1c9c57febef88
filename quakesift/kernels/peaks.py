"""Peak picking whose every verdict depends on a bounded neighbourhood."""

import numpy as np

from quakesift.arrays import Bools, Floats, Ints
from quakesift.kernels.jit import kernel


@kernel
def local_maxima(series: Floats, floor: float) -> Ints:
    """Where the series is above `floor` and no neighbour is higher; of a plateau, the first sample."""
    found = []
    last = series.size - 1
    for i in range(series.size):
        if series[i] > floor:
            rising = i == 0 or not series[i - 1] >= series[i]
            if rising and (i == last or not series[i + 1] > series[i]):
                found.append(i)
    return np.array(found, np.int64)


@kernel
def dominant(positions: Ints, heights: Floats, separation: int) -> Bools:
    """Which of the sorted peaks have no higher one within `separation`. The earlier wins a tie."""
    keep = np.ones(positions.size, np.bool_)
    for i in range(positions.size):
        j = i + 1
        while j < positions.size and positions[j] - positions[i] <= separation:
            keep[i if heights[j] > heights[i] else j] = False
            j += 1
    return keep
