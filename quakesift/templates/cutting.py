"""Cutting a template out of conditioned data."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from quakesift.arrays import Floats
from quakesift.config.models import TemplatesTable
from quakesift.detection.results import Source
from quakesift.templates.template import UNSAVED, Template
from quakesift.timebase import Span
from quakesift.waveforms.block import Block
from quakesift.waveforms.feed import Feed

_PERIODS = 8.0  # 8 s at 1 Hz in Beaucé et al. (2019); the Maurienne and Alto Tiberina studies scale alike
_LEAD = {"P": 0.15, "S": 0.25}  # the share of the window that precedes the arrival


def template_length_s(settings: TemplatesTable, band_hz: tuple[float, float]) -> float:
    return settings.length_s or _PERIODS / band_hz[0]


@dataclass(frozen=True)
class _Window:
    channel: str
    arrival: int
    moveout: int
    samples: Floats


@dataclass(frozen=True)
class Cutter:
    settings: TemplatesTable
    length: int  # samples
    feed: Feed

    def needs(self, time_ns: int, source: Source) -> Span:
        """The samples that `cut` reads."""
        timebase = self.feed.timebase
        delays = [round(arrival.delay_s * timebase.rate_hz) for arrival in source.arrivals] or [0]
        origin = timebase.nearest_sample(time_ns)
        return Span(origin + min(delays) - 2 * self.length, origin + max(delays) + self.length)

    def cut(self, time_ns: int, source: Source) -> Template | None:
        """P on verticals and S on horizontals, where they stand above the noise. None if nowhere."""
        origin = self.feed.timebase.nearest_sample(time_ns)
        block = self.feed.read(self.needs(time_ns, source))
        arrivals: dict[str, dict[str, int]] = defaultdict(dict)
        for index, arrival in sorted(enumerate(source.arrivals), key=lambda item: item[1].delay_s):
            arrivals[arrival.station].setdefault(arrival.phase, index)
        by_station = (self._windows(block, origin, source, *item) for item in arrivals.items())
        windows = [w for station in [s for s in by_station if s][: self.settings.stations] for w in station]
        if not windows:
            return None
        return Template(
            UNSAVED,
            self.feed.timebase.time_ns(origin),
            source,
            tuple(window.channel for window in windows),
            np.array([window.arrival for window in windows]),
            np.array([window.moveout for window in windows]),
            np.array([window.samples for window in windows]),
        )

    def _windows(
        self, block: Block, origin: int, source: Source, station: str, phases: dict[str, int]
    ) -> list[_Window]:
        def moveout(arrival: int) -> int:
            delay = source.arrivals[arrival].delay_s * self.feed.timebase.rate_hz
            return round(delay - _LEAD[source.arrivals[arrival].phase] * self.length)

        def samples(row: int, start: int) -> Floats:
            first = origin + start - block.span.start
            return block.data[row, first : first + self.length]

        rows = [row for row, sensor in enumerate(block.sensors) if sensor.site.station == station]
        windows = []
        for row in rows:
            sensor = block.sensors[row]
            arrival = phases.get("P" if sensor.vertical else "S", next(iter(phases.values())))
            signal = samples(row, moveout(arrival))
            noise = samples(row, min(map(moveout, phases.values())) - self.length)
            if self._stands_out(signal, noise[~np.isnan(noise)]):
                windows.append(_Window(sensor.channel, arrival, moveout(arrival), signal))
        return windows

    def _stands_out(self, signal: Floats, noise: Floats) -> bool:
        """False if the signal has a gap. True if there is no noise to compare it with."""
        floor = self.settings.min_snr * noise.std(dtype=np.float64) if noise.size >= self.length // 4 else 0.0
        return bool(signal.std(dtype=np.float64) > floor)
