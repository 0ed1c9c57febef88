"""Real Fourier transforms of 32 series at once, one in each lane of two vectors.

A library transforms along a series, and the screen multiplies across series, so every spectrum
would have to be transposed twice. Here they are born in the order in which they are used, and a
butterfly needs no shuffles. Sixteen series travel as the real part of one complex transform and
sixteen as its imaginary part.

A spectrum is stored as `[frequency, ..., real or imaginary, series]`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from quakesift.arrays import Floats, Ints
from quakesift.kernels import simd
from quakesift.kernels.jit import inline_kernel, kernel
from quakesift.kernels.simd import LANES

SERIES = 2 * LANES
_CACHED_POINTS = 256  # fit the first-level cache, so their early stages are done together

Complex = tuple[Any, Any]  # of vectors


class Tables(NamedTuple):
    roots: Floats  # [size, 2]: exp(-2 pi i k / size)
    reversal: Ints  # [size]: each index with its bits reversed


@lru_cache(maxsize=16)
def tables(size: int) -> Tables:
    """`size` is a power of two, and at least 16."""
    reversal = np.zeros(1, np.int64)
    while reversal.size < size:
        reversal = np.concatenate([2 * reversal, 2 * reversal + 1])
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    return Tables(roots.view(np.float32).reshape(size, 2), reversal)


@kernel
def forward(series: Floats, start: int, stride: int, plan: Tables, work: Floats, out: Floats, at: int) -> None:
    """Twice the spectra of the series that begin at flat positions `start`, `start + stride` and so on.

    They go to `out[frequency, row, part, lane]`, from flat position `at`. `work` is [size, SERIES].
    """
    size, step, part = len(work), out.size // len(out), out.shape[3]
    for i in range(0, size, LANES):
        simd.transpose(series, start + i, stride, work, i * SERIES, SERIES)
        simd.transpose(series, start + i + LANES * stride, stride, work, i * SERIES + LANES, SERIES)
    for i, j in enumerate(plan.reversal):
        if j > i:
            one, other = _get(work, i), _get(work, j)
            _put(work, i, other)
            _put(work, j, one)
    _transform(work, plan.roots)
    for k in range(size // 2 + 1):
        (a, b), (c, d) = _get(work, k), _get(work, -k & (size - 1))
        simd.store(out, at + k * step, a + c)
        simd.store(out, at + k * step + LANES, b + d)
        simd.store(out, at + k * step + part, b - d)
        simd.store(out, at + k * step + part + LANES, c - a)


@kernel
def inverse(spectra: Floats, bins: int, plan: Tables, work: Floats, out: Floats, kept: int) -> None:
    """From the first `bins` of `spectra[frequency, part, lane]`, not yet divided by the size.

    The first `kept` samples of each series are laid end to end in `out`, which needs a vector to spare.
    """
    size = len(work)
    for k in range(size // 2 + 1):
        a = b = c = d = simd.zeros(work)
        if k < bins:
            (a, c), (b, d) = _get(spectra, 2 * k), _get(spectra, 2 * k + 1)
        # With the frequencies negated, the forward transform is the inverse.
        _put(work, plan.reversal[-k & (size - 1)], (a - d, b + c))
        _put(work, plan.reversal[k], (a + d, c - b))
    _transform(work, plan.roots)
    for half in range(2):
        # Backwards, so that what the last square writes past a series' end is overwritten by the next's start.
        for i in range((kept - 1) // LANES * LANES, -1, -LANES):
            simd.transpose(work, i * SERIES + half * LANES, SERIES, out, half * LANES * kept + i, kept)


@kernel
def _transform(work: Floats, roots: Floats) -> None:
    """In place, from bit-reversed order to natural order."""
    size, chunk = len(work), min(len(work), _CACHED_POINTS)
    least = 1 if size & 0x5555555555555555 else 2  # a size that is no power of four starts with pairs
    done = least
    for first in range(0, size, chunk):
        for i in range(first, first + chunk * (least - 1), 2):
            (a, b), (c, d) = _get(work, i), _get(work, i + 1)
            _put(work, i, (a + c, b + d))
            _put(work, i + 1, (a - c, b - d))
        done = least
        while 4 * done <= chunk:
            _join_fours(work, roots, first, first + chunk, done)
            done *= 4
    while done < size:
        _join_fours(work, roots, 0, size, done)
        done *= 4


@kernel
def _join_fours(work: Floats, roots: Floats, first: int, stop: int, length: int) -> None:
    """Make each four neighbouring transforms of `length` points into one."""
    turn = len(work) // (4 * length)
    for start in range(first, stop, 4 * length):
        for j in range(length):
            i = start + j
            a, b = _get(work, i), _turned(_get(work, i + length), roots, 2 * j * turn)
            c = _turned(_get(work, i + 2 * length), roots, j * turn)
            d = _turned(_get(work, i + 3 * length), roots, 3 * j * turn)
            p, q = (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])
            r, s = (c[0] + d[0], c[1] + d[1]), (c[0] - d[0], c[1] - d[1])
            _put(work, i, (p[0] + r[0], p[1] + r[1]))
            _put(work, i + length, (q[0] + s[1], q[1] - s[0]))
            _put(work, i + 2 * length, (p[0] - r[0], p[1] - r[1]))
            _put(work, i + 3 * length, (q[0] - s[1], q[1] + s[0]))


@inline_kernel
def _turned(value: Complex, roots: Floats, k: int) -> Complex:
    cosine, sine = simd.repeat(roots, 2 * k), simd.repeat(roots, 2 * k + 1)
    return value[0] * cosine - value[1] * sine, value[0] * sine + value[1] * cosine


@inline_kernel
def _get(work: Floats, i: int) -> Complex:
    return simd.load(work, i * SERIES), simd.load(work, i * SERIES + LANES)


@inline_kernel
def _put(work: Floats, i: int, value: Complex) -> None:
    simd.store(work, i * SERIES, value[0])
    simd.store(work, i * SERIES + LANES, value[1])
