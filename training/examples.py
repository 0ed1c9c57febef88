"""Earthquakes, null-beam peaks and glitches on the records of `labelled-ncedc` (Zhu and Beroza's picks)."""

import csv
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import signal

import quakesift
from quakesift.arrays import Floats
from quakesift.config.library import TemplatesTable
from quakesift.kernels.windows import window_sums
from quakesift.templates.classifier import Example
from quakesift.templates.cutting import template_length_s
from quakesift.templates.features import features
from quakesift.waveforms.filters import BandPass

RAW_HZ, P_SAMPLE = 100, 3000
SETTINGS = TemplatesTable()
SIGNALS = [(50, (2.0, 16.0)), (50, (1.0, 12.0)), (100, (3.0, 40.0)), (100, (5.0, 45.0))]  # rate and band


@dataclass(frozen=True)
class Record:
    station: str
    samples: Floats  # [channel, sample], the vertical last
    s_sample: int

    def fold(self) -> int:
        """One of five, by station."""
        return zlib.crc32(self.station.encode()) % 5


def read_records(folder: Path) -> list[Record]:
    with (folder / "labels.csv").open() as file, np.load(folder / "windows.npz") as windows:
        pairs = zip(csv.DictReader(file), windows["data"].astype(float), strict=True)
        return [
            Record(row["fname"].rsplit("_20", 1)[0].rsplit("_19", 1)[0], data.T[data.std(axis=0) > 0], int(row["its"]))
            for row, data in pairs
        ]


def _spike(times_s: Floats, rng: np.random.Generator) -> Floats:
    return np.sinc(times_s * RAW_HZ * rng.uniform(0.4, 1))


def _step(times_s: Floats, rng: np.random.Generator) -> Floats:
    return np.asarray(np.tanh(times_s / rng.uniform(0.003, 0.03)))


def _calibration(times_s: Floats, rng: np.random.Generator) -> Floats:
    """A damped sensor's answer to a current switched on, and later off."""
    corner, damping = 2 * np.pi * 10 ** rng.uniform(-1.5, 0.7), rng.uniform(0.5, 0.9)

    def answer(since_s: Floats) -> Floats:
        phase = corner * since_s.clip(0)
        return np.asarray(np.exp(-damping * phase) * np.sin(np.sqrt(1 - damping**2) * phase))

    return answer(times_s) - answer(times_s - rng.uniform(5, 30))


GLITCHES: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "spike": _spike,
    "step": _step,
    "calibration pulse": _calibration,
}


@dataclass(frozen=True)
class Maker:
    """Conditions and cuts the records as a project with this rate and band would."""

    rate_hz: int
    band_hz: tuple[float, float]
    rng: np.random.Generator

    @property
    def length(self) -> int:
        return round(template_length_s(SETTINGS, self.band_hz) * self.rate_hz)

    @property
    def p_sample(self) -> int:
        return P_SAMPLE * self.rate_hz // RAW_HZ

    @cached_property
    def band_pass(self) -> BandPass:
        return BandPass(self.band_hz, self.rate_hz)

    def condition(self, raw: Floats) -> Floats:
        resampled = signal.resample_poly(raw, self.rate_hz, RAW_HZ, axis=1, padtype="line")
        return np.array([self.band_pass(np.pad(row, (self.band_pass.look_back, 0), "reflect")) for row in resampled])

    def cut(self, data: Floats, p_sample: int, s_sample: int) -> Floats:
        """The features of the channels that a template would keep, or of all if it would keep none."""
        p_start = p_sample - round(SETTINGS.p_lead * self.length)
        s_start = s_sample - round(SETTINGS.s_lead * self.length)
        starts = [s_start] * (len(data) - 1) + [p_start]
        windows = np.array([row[start : start + self.length] for row, start in zip(data, starts, strict=True)])
        noise = data[:, : min(p_start, s_start)][:, -self.length :].std(axis=1)
        kept = windows.std(axis=1) > SETTINGS.min_snr * noise
        return features(windows, noise)[kept if kept.any() else ~kept]

    def earthquake(self, record: Record, snr: float | None = None) -> Example:
        """As recorded, or weakened to `snr` in the station's own noise."""
        data = self.condition(record.samples)
        p_sample, s_sample = self.p_sample, record.s_sample * self.rate_hz // RAW_HZ
        if snr:
            noise = data[:, : p_sample - self.rate_hz]
            loudest = data[:, s_sample : s_sample + self.length].std()
            data = data * min(1, snr * noise.std() / loudest) + np.pad(
                noise[:, ::-1], [(0, 0), (0, data.shape[1] - noise.shape[1])], "reflect"
            )
        return Example(self.cut(data, p_sample, s_sample), True)

    def noise(self, record: Record) -> Example:
        """The last windows that end before the earthquake."""
        end = self.p_sample - self.length - self.rate_hz // 2
        return Example(self.cut(self.condition(record.samples), end, end), False)

    def glitch(self, record: Record, kind: str) -> Example:
        """On every channel of the record's noise, 20 to 3,000 times its RMS."""
        end = self.p_sample - self.length - self.rate_hz // 2
        times_s = (
            np.arange(P_SAMPLE) / RAW_HZ - end / self.rate_hz - self.rng.uniform(0, 0.3) * self.length / self.rate_hz
        )
        noise, shape = (
            self.condition(record.samples[:, :P_SAMPLE]),
            self.condition(GLITCHES[kind](times_s, self.rng)[None]),
        )
        size = 10 ** self.rng.uniform(1.3, 3.5) * noise.std(axis=1, keepdims=True) / np.abs(shape).max()
        return Example(self.cut(noise + size * shape, end, end), False)

    def null_beam_peaks(self, records: Sequence[Record], count: int) -> Iterator[Example]:
        """The highest peak of the onsets of four unrelated stations' noise, over a thousand trial sources."""
        noises = [self.condition(record.samples)[:, : self.p_sample - self.rate_hz // 2] for record in records]
        short, first = self.length // 16, self.length * 3 // 2
        for _ in range(count):
            network = [noises[index] for index in self.rng.choice(len(noises), 4, replace=False)]
            onsets = np.array([_onset((noise**2).sum(axis=0), short) for noise in network])[:, first : -self.length]
            delays = self.rng.integers(0, onsets.shape[1] // 2, (1000, len(network)))
            value, node = quakesift.network_response(onsets, delays)
            peak = int(np.argmax(value[: onsets.shape[1] // 2]))
            arrivals = first + peak + delays[node[peak]]
            yield Example(np.vstack([self.cut(n, at, at) for n, at in zip(network, arrivals, strict=True)]), False)


def _onset(energy: Floats, short: int) -> Floats:
    long = 5 * short
    ratio = 5 * window_sums(energy[long:], short) / (window_sums(energy[:-short], long) + 1e-30)
    return np.pad(np.log(ratio.clip(0.4, 50)), (long, short - 1))


def training_examples(records: Sequence[Record], seed: int) -> dict[str, list[Example]]:
    rng = np.random.default_rng(seed)
    makers = [Maker(rate_hz, band_hz, rng) for rate_hz, band_hz in SIGNALS]
    pairs = [(maker, record) for maker in makers for record in records]
    return {
        "earthquake": [maker.earthquake(record, snr) for maker, record in pairs for snr in (None, rng.uniform(2, 6))],
        "noise": [maker.noise(record) for maker, record in pairs],
        "null-beam peak": [peak for maker in makers for peak in maker.null_beam_peaks(records, len(records) // 2)],
        **{kind: [maker.glitch(record, kind) for maker, record in pairs[i::2]] for i, kind in enumerate(GLITCHES)},
    }
