"""From travel times to the beam's delays, for just the nodes in hand: a large grid's would not fit in memory."""

import numpy as np

from quakesift.arrays import Array, Ints
from quakesift.kernels.beam import Steering
from quakesift.kernels.jit import kernel
from quakesift.kernels.threads import map_threads

_NODES_AT_ONCE = 8192


def steer(
    ticks: Ints,
    pairs: Ints,
    working: tuple[int, ...],
    nearest: int,
    per_tick: float,
    reach: int,
    step: int,
    workers: int,
) -> Steering:
    """For points midway between pairs[point, 2] of nodes: the `nearest` working rows of each phase.

    `per_tick` is in samples. With a `step`, the steering is for `in_steps(features, step)`, and gives
    the sum at the middle sample of each step.
    """
    by_phase = [np.array([row for row in working if row % 2 == phase], np.uint32) for phase in (0, 1)]
    narrow = max(ticks.shape[1] * step, reach + step) <= np.iinfo(np.uint16).max
    shape = len(pairs), sum(min(nearest, some.size) for some in by_phase)
    rows, delays = np.empty((2, *shape), np.uint16 if narrow else np.int32)

    def run(first: int) -> None:
        part = slice(first, first + _NODES_AT_ONCE)
        for some, term in zip(by_phase, (0, min(nearest, by_phase[0].size)), strict=True):
            _choose(ticks, pairs[part], some, min(nearest, some.size), per_tick, step, term, rows[part], delays[part])

    map_threads(run, range(0, len(pairs), _NODES_AT_ONCE), workers)
    return Steering(rows, delays, (reach + step // 2) // step)


def in_steps(features: Array, step: int) -> Array:
    """[row * step + remainder, sample // step], in which every `step`th sample is again a run of neighbours."""
    whole = np.pad(features, [(0, 0), (0, -features.shape[1] % step)])
    return whole.reshape(len(whole), -1, step).swapaxes(1, 2).reshape(len(whole) * step, -1)


@kernel
def _choose(
    ticks: Ints,
    pairs: Ints,
    working: Ints,
    wanted: int,
    per_tick: float,
    step: int,
    term: int,
    rows: Ints,
    delays: Ints,
) -> None:
    times, chosen = np.empty(working.size, np.int32), np.arange(working.size + 1).astype(np.uint32)
    limit = 0
    for k in range(len(pairs)):
        one, other = ticks[pairs[k, 0]], ticks[pairs[k, 1]]
        for i in range(working.size):
            times[i] = one[working[i]] + other[working[i]]
        if wanted < working.size:
            limit, spare = _limit(times, wanted, limit)
            count = np.uintp(0)
            for i in range(working.size):  # with no branch to guess wrongly
                chosen[count] = i
                spare -= times[i] == limit
                count += np.uintp((times[i] < limit) | ((times[i] == limit) & (spare >= 0)))
        for j in range(wanted):
            delay = int((times[chosen[j]] + 1) * (per_tick / 2) + 0.5) + step // 2
            whole = int((delay + 0.5) * (1 / step))
            rows[k, term + j], delays[k, term + j] = working[chosen[j]] * step + delay - whole * step, whole


@kernel
def _limit(times: Ints, wanted: int, guess: int) -> tuple[int, int]:
    """A value that parts the `wanted` smallest times from the rest, and how many of those equal it."""
    low, high, below, stride = 0, 1 << 17, 0, 256
    while low + 1 < high:
        count, bar = 0, np.int32(guess)
        for i in range(times.size):
            count += times[i] < bar
        if count == wanted:
            return guess, 0
        if count < wanted:
            low, below, guess = guess, count, min(guess + stride, (guess + high) // 2)
        else:
            high, guess = guess, max(guess - stride, (low + guess) // 2)
        stride *= 2
    return low, wanted - below
