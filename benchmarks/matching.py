"""`matched_filter` against EQcorrscan's correlation, on the same noise with planted copies.

Quakesift's time includes thresholds, peak picking and verification. EQcorrscan's is its
correlation sums alone, at whichever of several settings is best on the first 20 minutes.
"""

import argparse
import time
from functools import partial

import numpy as np
from eqcorrscan.utils.correlate import get_stream_xcorr
from obspy import Stream, Trace, UTCDateTime
from scipy import signal

import quakesift
from quakesift.arrays import Array
from quakesift.kernels.threads import available_cores

from timing import best_seconds, copy_bytes_per_s, hardware, matrix_flops

RATE_HZ, BAND_HZ = 50, (1, 12)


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
    parser.add_argument("--hours", type=float, default=6.0)
    size = parser.parse_args()
    count, channels = size.templates, size.channels
    length, samples = round(size.seconds * RATE_HZ), round(size.hours * 3600 * RATE_HZ)

    rng = np.random.default_rng(0)
    band = signal.butter(4, BAND_HZ, "bandpass", fs=RATE_HZ, output="sos")
    data = signal.sosfilt(band, rng.standard_normal((channels, samples))).astype(np.float32)
    templates = signal.sosfilt(band, rng.standard_normal((count, channels, length))).astype(np.float32)
    moveouts = rng.integers(0, 10 * RATE_HZ, (count, channels))
    moveouts -= moveouts.min(axis=1, keepdims=True)
    planted = rng.integers(0, samples - length - moveouts.max(), count)
    for t, c in np.ndindex(count, channels):
        data[c, planted[t] + moveouts[t, c] :][:length] += templates[t, c]

    ours = partial(quakesift.matched_filter, templates, moveouts, np.ones((count, channels)), data)
    cores = available_cores()
    correlate = partial(
        get_stream_xcorr("fftw", "concurrent"), [stream(*p) for p in zip(templates, moveouts, strict=True)]
    )
    settings = [{"cores": 1, "cores_outer": cores, "fft_len": n} for n in (1024, 2048, 4096, 8192, 16384)]
    settings.append({"cores": cores, "cores_outer": 1, "fft_len": 8192})

    print(f"{count} templates x {channels} channels x {size.seconds:g} s, {size.hours:g} h; {hardware()}")
    start, whole = (stream(part, np.zeros(channels)) for part in (data[:, : 1200 * RATE_HZ], data))
    trials = best_seconds({str(setting): partial(correlate, start, **setting) for setting in settings}, rounds=1)
    began = time.perf_counter()
    sums = correlate(whole, **min(settings, key=lambda setting: trials[str(setting)]))[0]
    theirs_s, found = time.perf_counter() - began, ours()
    missed = set(enumerate(planted)) - set(zip(found["template"], found["sample"], strict=True))
    difference = np.abs(sums[found["template"], found["sample"]] / channels - found["cc"]).max()
    print(f"  {len(found)} detections, {len(missed)} planted copies missed, largest CC difference {difference:.1e}")
    ours_s = best_seconds({"Quakesift": ours}, rounds=3)["Quakesift"]
    print(f"  EQcorrscan {theirs_s:.1f} s; ratio: {theirs_s / ours_s:.0f}")

    # The least that the screen could do: read the data once, and one complex product for each frequency in the band.
    flops, bandwidth = matrix_flops(), copy_bytes_per_s()
    products = 8 * count * channels * samples * BAND_HZ[1] / RATE_HZ
    print(f"  {products / ours_s / flops:.0%} of the {flops / 1e9:.0f} GFLOP/s of a matrix product")
    print(f"  {data.nbytes / ours_s / bandwidth:.0%} of the {bandwidth / 1e9:.0f} GB/s of a copy")


if __name__ == "__main__":
    main()
