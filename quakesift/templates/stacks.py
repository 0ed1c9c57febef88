"""One waveform from those of a family's members."""

import numpy as np
from scipy import ndimage

from quakesift.arrays import Array, Floats
from quakesift.config.library import StackMethod

_SINGULAR_VECTORS = 5
_ROOT, _PHASE_POWER = 2, 2  # the mildest in common use; higher ones distort the waveform more
_WIENER_SHARE = 1 / 8  # of the window, over which the local power is measured
_BEST_COHERENCE = 0.95  # however clean a member is, its source differs a little from the others'


def stack(members: Floats, weights: Floats, method: StackMethod) -> Floats:
    """Of members[member, sample], aligned and each of unit variance. The weights are positive."""
    shares = weights / weights.sum()
    match method:
        case "linear":
            return np.asarray(shares @ members)
        case "nth_root":
            mean = shares @ (np.sign(members) * np.abs(members) ** (1 / _ROOT))
            return np.asarray(np.sign(mean) * np.abs(mean) ** _ROOT)
        case "phase_weighted":
            agreement = np.abs(shares @ np.exp(1j * np.angle(_analytic(members))))
            return np.asarray(shares @ members * agreement**_PHASE_POWER)
        case "svdwf":
            return _svd_wiener(members, shares)


def _svd_wiener(members: Floats, shares: Floats) -> Floats:
    """Stack the first singular vectors, then keep at each moment the share of its power that is signal."""
    left, values, right = np.linalg.svd(members, full_matrices=False)
    kept = slice(_SINGULAR_VECTORS)
    mean = shares @ left[:, kept] * values[kept] @ right[kept]
    # What the members do not have in common is noise, of which the stack still holds this much.
    scatter = members - np.outer(members @ mean / (mean @ mean), mean)
    noise = shares**2 @ scatter**2
    width = max(3, round(_WIENER_SHARE * mean.size))
    noise, power = ndimage.uniform_filter1d([noise, mean**2], width)
    return np.asarray(mean * np.clip(1 - noise / np.maximum(power, 1e-30), 0, 1))


def _analytic(members: Floats) -> Array:
    length = members.shape[1]
    return np.fft.ifft(np.fft.fft(members, 2 * length) * (1 + np.sign(np.fft.fftfreq(2 * length))))[:, :length]


def member_weights(similarities: Floats) -> Floats:
    """The weights that give a stack the least noise, from the correlation of each pair of members.

    If member i correlates with the common signal at r[i], a pair correlates at r[i] r[j], and the
    best weight is r / (1 - r^2).
    """
    pairs = similarities - np.diag(np.diag(similarities))
    coherence = np.full(len(pairs), 0.5)
    for _ in range(30):
        fitted = pairs @ coherence / (coherence @ coherence - coherence**2)
        coherence = np.clip((coherence + fitted) / 2, 0.01, _BEST_COHERENCE)
    return np.asarray(coherence / (1 - coherence**2))


def band_limited(waveforms: Floats, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """Without what stacking has added outside the band. Inside it, nothing changes."""
    length, (low, high) = waveforms.shape[-1], band_hz
    gain = np.interp(
        np.fft.rfftfreq(2 * length, 1 / rate_hz), [low / 2, low / 1.3, 1.2 * high, 1.6 * high], [0, 1, 1, 0]
    )
    return np.fft.irfft(gain * np.fft.rfft(waveforms, 2 * length))[..., :length].astype(np.float32)
