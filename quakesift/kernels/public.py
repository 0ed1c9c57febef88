"""The kernels as the package offers them: plain arrays, checked before they reach compiled code."""

import numpy as np
from numpy.typing import ArrayLike

from quakesift.arrays import Array, Floats, Ints
from quakesift.kernels.beam import Steering, best_node_per_sample
from quakesift.kernels.correlation import Pattern, unit_waveforms
from quakesift.kernels.matching import find_matches, root_mean_square
from quakesift.kernels.threads import available_cores

_MATCH = np.dtype([("template", np.int64), ("sample", np.int64), ("cc", np.float64)])


def matched_filter(
    templates: ArrayLike,
    moveouts: ArrayLike,
    weights: ArrayLike,
    data: ArrayLike,
    threshold_rms: float = 8.0,
    *,
    exhaustive: bool = False,
) -> Array:
    """Find copies of multi-channel templates in continuous data (Beaucé et al. 2019).

    Args:
        templates: [T, C, L] waveforms.
        moveouts: [T, C] whole samples. Template t, channel c starts at `sample + moveouts[t, c]`.
        weights: [T, C], not negative, on any scale. Zero leaves a channel out.
        data: [C, N] waveforms. NaN marks missing samples. A window that has any, or is constant,
            is left out, and the threshold rises to suit the channels that remain.
        threshold_rms: The threshold, in multiples of the RMS of each template's correlation series.
        exhaustive: Compute the exact correlation at every sample, to check the fast search.

    Returns:
        A structured array with fields `template`, `sample` and `cc`, sorted by template and sample.
        `cc` is the weighted mean of the channels' Pearson coefficients. A template's detections
        are more than L samples apart, and all their windows lie inside the data.
    """
    waveforms, series = _numbers("templates", templates, 3), _numbers("data", data, 2)
    shifts, shares = _whole_numbers("moveouts", moveouts), _numbers("weights", weights, 2)
    count, channels, length = waveforms.shape
    if not shifts.shape == shares.shape == (count, channels) or len(series) != channels:
        raise ValueError(
            "expected templates[T, C, L], moveouts[T, C], weights[T, C] and data[C, N], but the shapes are "
            f"{waveforms.shape}, {shifts.shape}, {shares.shape} and {series.shape}"
        )
    if length < 2:
        raise ValueError("templates must be at least 2 samples long")
    if not (np.isfinite(shares) & (shares >= 0)).all():
        raise ValueError("weights must be finite and not negative")
    if not threshold_rms > 0:
        raise ValueError(f"threshold_rms must be positive, not {threshold_rms}")

    searched, patterns = [], []
    for t in range(count):
        rows = np.flatnonzero(shares[t])
        if not np.isfinite(waveforms[t, rows]).all():
            raise ValueError(f"template {t} has NaN or infinite samples; give those channels zero weight")
        rows = rows[np.ptp(waveforms[t, rows], axis=1) > 0]
        if rows.size == 0:
            continue
        lead = int(shifts[t, rows].min())
        if max(shifts[t, rows].max() - min(lead, 0), 0) + length <= series.shape[1]:
            searched.append((t, lead))
            share = shares[t, rows].astype(np.float64)
            unit = unit_waveforms(waveforms[t, rows])
            patterns.append(Pattern(unit, rows, shifts[t, rows] - lead, share / share.max(), 1))

    found = find_matches(
        patterns,
        series,
        lambda _, stack: threshold_rms * root_mean_square(stack),
        [length] * len(patterns),
        exhaustive=exhaustive,
        workers=available_cores(),
    )
    detections = [
        (t, lag - lead, cc)
        for (t, lead), matches in zip(searched, found, strict=True)
        for lag, cc in zip(matches.lags, matches.cc, strict=True)
        if lag >= lead
    ]
    return np.array(detections, _MATCH)


def network_response(features: ArrayLike, delays: ArrayLike) -> tuple[Floats, Ints]:
    """The composite network response (Beaucé et al. 2019, equations 1 and 2).

    Args:
        features: [R, N], such as envelopes. NaN, and samples beyond either end, add nothing.
        delays: [K, R] whole samples from each of K nodes to each row.

    Returns:
        (value[N], node[N]): at each sample the largest single-precision sum over r of
        `features[r, sample + delays[k, r]]`, and the first k that gives it.
    """
    series, shifts = _numbers("features", features, 2), _whole_numbers("delays", delays)
    if shifts.size == 0 or shifts.shape[1] != len(series):
        raise ValueError(
            f"expected features[R, N] and delays[K, R] with K and R at least 1, but the shapes are "
            f"{series.shape} and {shifts.shape}"
        )
    series = series.astype(np.float32, copy=False)
    if np.isinf(series).any():
        raise ValueError("features must be finite in single precision, or NaN where missing")
    count = series.shape[1]
    shifts = shifts.clip(-count, count)
    lead = max(0, -int(shifts.min()))
    rows = np.tile(np.arange(len(series), dtype=np.int32), (len(shifts), 1))
    steering = Steering(rows, (shifts + lead).astype(np.int32, order="C"), int(shifts.max()) + lead)
    padded = np.pad(np.where(np.isnan(series), np.float32(0), series), [(0, 0), (lead, 0)])
    return best_node_per_sample(padded, steering, count, available_cores())


def _numbers(name: str, values: ArrayLike, dimensions: int) -> Floats:
    array = np.asanyarray(values)
    if array.ndim != dimensions or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a {dimensions}-D array of real numbers, not {array.ndim}-D {array.dtype}")
    floats = array.astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False)
    return np.ascontiguousarray(np.ma.filled(floats, np.nan))


def _whole_numbers(name: str, values: ArrayLike) -> Ints:
    array = _numbers(name, values, 2)
    if not ((array == np.rint(array)) & (np.abs(array) < 2**31)).all():
        raise ValueError(f"{name} must be whole numbers of samples, below 2**31")
    return array.astype(np.int64)
