"""`matched_filter` against EQcorrscan's correlation, on the same noise with planted copies.

Quakesift's time includes thresholds, peak picking and verification. EQcorrscan's is its
correlation sums alone, at the best of several settings.
"""

import argparse
from functools import partial

import numpy as np
from eqcorrscan.utils.correlate import get_stream_xcorr
from obspy import Stream, Trace, UTCDateTime
from scipy import signal

import quakesift
from quakesift.arrays import Array
from quakesift.kernels.threads import available_cores

from timing import best_seconds, hardware

RATE_HZ = 50


def stream(waveforms: Array, starts: Array) -> Stream:
    header = {"sampling_rate": RATE_HZ, "channel": "HHZ"}
    return Stream(
        Trace(row, header | {"station": f"S{c:03}", "starttime": UTCDateTime(start / RATE_HZ)})
        for c, (row, start) in enumerate(zip(waveforms, starts, strict=True))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--templates", type=int, default=256)
    parser.add_argument("--channels", type=int, default=36)
    parser.add_argument("--seconds", type=float, default=8.0)
    parser.add_argument("--hours", type=float, default=1.0)
    size = parser.parse_args()
    count, channels = size.templates, size.channels
    length, samples = round(size.seconds * RATE_HZ), round(size.hours * 3600 * RATE_HZ)

    rng = np.random.default_rng(0)
    band = signal.butter(4, (1, 12), "bandpass", fs=RATE_HZ, output="sos")
    data = signal.sosfilt(band, rng.standard_normal((channels, samples))).astype(np.float32)
    templates = signal.sosfilt(band, rng.standard_normal((count, channels, length))).astype(np.float32)
    moveouts = rng.integers(0, 10 * RATE_HZ, (count, channels))
    moveouts -= moveouts.min(axis=1, keepdims=True)
    planted = rng.integers(0, samples - length - moveouts.max(), count)
    for t, c in np.ndindex(count, channels):
        data[c, planted[t] + moveouts[t, c] :][:length] += 0.5 * templates[t, c]

    ours = partial(quakesift.matched_filter, templates, moveouts, np.ones((count, channels)), data)
    cores = available_cores()
    theirs = partial(
        get_stream_xcorr("fftw", "concurrent"),
        [stream(*pair) for pair in zip(templates, moveouts, strict=True)],
        stream(data, np.zeros(channels)),
    )
    settings = [{"cores": 1, "cores_outer": cores, "fft_len": n} for n in (2048, 4096, 8192, 16384)]
    settings.append({"cores": cores, "cores_outer": 1, "fft_len": 8192})

    print(f"{count} templates x {channels} channels x {size.seconds:g} s, {size.hours:g} h; {hardware()}")
    found, sums = ours(), theirs(**settings[0])[0]
    missed = set(enumerate(planted)) - set(zip(found["template"], found["sample"], strict=True))
    difference = np.abs(sums[found["template"], found["sample"]] / channels - found["cc"]).max()
    print(f"  {len(found)} detections, {len(missed)} planted copies missed, largest CC difference {difference:.1e}")
    rivals = {f"EQcorrscan {setting}": partial(theirs, **setting) for setting in settings}
    seconds = best_seconds(rivals | {"Quakesift": ours}, rounds=3)
    print(f"  ratio: {min(seconds[name] for name in rivals) / seconds['Quakesift']:.1f}")


if __name__ == "__main__":
    main()
