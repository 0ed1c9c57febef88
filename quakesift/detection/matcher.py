"""The template library against conditioned data."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from quakesift.arrays import Floats
from quakesift.config.models import MatchingTable
from quakesift.detection.noise import scramble
from quakesift.detection.results import Detection, TemplateKey
from quakesift.kernels.correlation import Pattern, channel_correlations
from quakesift.kernels.matching import find_matches, root_mean_square
from quakesift.kernels.screen import screen
from quakesift.templates.layout import Layout
from quakesift.templates.template import Template
from quakesift.timebase import Span
from quakesift.waveforms.feed import Feed
from quakesift.waveforms.records import station_of

_DEFAULT_LEVELS = {"rms": 8.0, "mad": 12.0}
_OTHERS_SHARE = 0.5  # of the threshold, that the stations but the best must reach together


def threshold_level(settings: MatchingTable) -> float:
    return settings.level or _DEFAULT_LEVELS[settings.threshold]


class Matcher:
    def __init__(self, settings: MatchingTable, feed: Feed, workers: int) -> None:
        self._settings, self._feed, self._workers = settings, feed, workers
        self._timebase = feed.timebase
        self._window, self._sample = Span(0, 0), 0
        self._levels: dict[TemplateKey, float] = {}

    def calibrate(self, window: Span, sample: int) -> None:
        self._window, self._sample, self._levels = window, sample, {}

    def thresholds(self, templates: Sequence[Template]) -> list[float]:
        """As correlation coefficients with all channels working, for those measured in this noise bin."""
        levels = self._levels  # another thread may start a new bin meanwhile
        return [levels[t.key] / math.sqrt(len(t.channels)) for t in templates if t.key in levels]

    def needs(self, span: Span, templates: Sequence[Template]) -> Span:
        """The samples that detection over a span reads."""
        if not templates:
            return span
        dead = max(map(self._dead_time, templates)) + 1
        first, last = min(t.extent.start for t in templates), max(t.extent.stop for t in templates)
        return span.widened(dead - min(first, 0), dead + max(last, 0))

    def detect(self, span: Span, templates: Sequence[Template]) -> list[Detection]:
        by_length = defaultdict(list)
        for template in templates:
            by_length[template.length].append(template)
        return [detection for group in by_length.values() for detection in self._detect(span, group)]

    def _detect(self, span: Span, templates: list[Template]) -> Iterator[Detection]:
        layout = Layout.of(self._feed.read(self.needs(span, templates)), templates)
        if not (templates := [template for template in templates if layout.can_match(template)]):
            return
        self._measure_noise([template for template in templates if template.key not in self._levels])
        patterns = list(map(layout.pattern, templates))
        found = find_matches(
            patterns,
            layout.data,
            lambda index, _: self._levels[templates[index].key],
            list(map(self._dead_time, templates)),
            exhaustive=self._settings.exhaustive,
            workers=self._workers,
        )
        for template, pattern, matches in zip(templates, patterns, found, strict=True):
            for lag, cc, stack in zip(matches.lags.tolist(), matches.cc, matches.stack, strict=True):
                if (origin := layout.origin(template, lag)) in span:
                    coefficients = channel_correlations(pattern, layout.data, lag)
                    threshold = float(self._levels[template.key] * cc / stack)
                    if _has_support(template, coefficients, threshold):
                        time_ns = self._timebase.time_ns(origin)
                        yield _detection(template, time_ns, float(cc), threshold, coefficients)

    def _dead_time(self, template: Template) -> int:
        """Long enough for the S windows not to match the same event's P waves."""
        return max(template.length // 4, self._timebase.samples(template.s_minus_p_s()))

    def _measure_noise(self, templates: list[Template]) -> None:
        """Set each template's threshold, on the scale of the correlation stack."""
        level = threshold_level(self._settings)
        if self._settings.threshold == "fixed":
            self._levels.update((t.key, level * math.sqrt(len(t.channels))) for t in templates)
        elif templates:
            block = self._feed.read(self._window)
            # With every channel, so that no template's noise depends on which others are loaded.
            layout = Layout.of(block, templates, also=(sensor.channel for sensor in block.sensors))
            stations = list(map(station_of, layout.rows))
            overhang = max(len(template.extent) for template in templates)
            noise = scramble(layout.data, stations, self._sample, overhang)
            patterns = list(map(layout.pattern, templates))

            def spread(index: int, stack: Floats) -> float:
                stack = stack[: noise.shape[1] - overhang]  # as many lags for each, whatever its extent
                return self._spread(patterns[index], stack[~np.isnan(stack)])

            spreads = screen(patterns, noise, spread, self._workers)
            self._levels.update((t.key, level * s) for t, s in zip(templates, spreads, strict=True))

    def _spread(self, pattern: Pattern, stack: Floats) -> float:
        is_rms = self._settings.threshold == "rms"
        length = pattern.waveforms.shape[1]
        if stack.size >= 4 * length:
            return root_mean_square(stack) if is_rms else float(np.median(np.abs(stack - np.median(stack))))
        # These channels had next to no data. Assume the worst noise: that with the template's own spectrum.
        power = np.abs(np.fft.fft(pattern.waveforms, 2 * length)) ** 2
        return float(np.sqrt(np.mean(power**2) / length) * (1 if is_rms else 0.6745))


def _has_support(template: Template, coefficients: Floats, threshold: float) -> bool:
    """In a network, one station cannot carry a match: it may have a glitch or a wrong clock."""
    if len(template.stations) < 3:
        return True
    sums: dict[str, float] = defaultdict(float)
    for arrival, coefficient in zip(template.arrival_of, np.nan_to_num(coefficients), strict=True):
        sums[template.source.arrivals[arrival].station] += coefficient
    others = sum(sums.values()) - max(sums.values())
    return bool(others > _OTHERS_SHARE * threshold * np.count_nonzero(~np.isnan(coefficients)))


def _detection(template: Template, time_ns: int, cc: float, threshold: float, coefficients: Floats) -> Detection:
    working = [template.channels[c] for c in np.flatnonzero(~np.isnan(coefficients))]
    evidence = np.bincount(template.arrival_of, np.nan_to_num(coefficients), len(template.source.arrivals))
    stations = len(set(map(station_of, working)))
    return Detection(
        time_ns,
        time_ns,
        template.source,
        cc,
        threshold,
        tuple(evidence.tolist()),
        stations,
        len(working),
        template.key,
        template.kind == "anti",
    )
