"""The one engine behind live runs and replays."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from quakesift.detection.coverage import measure_coverage
from quakesift.detection.matcher import Matcher
from quakesift.detection.noise import NoiseWindows
from quakesift.detection.results import METHODS, Coverage, Detection, Method
from quakesift.templates.template import Template
from quakesift.timebase import Span, union
from quakesift.waveforms.feed import Feed

Timer = Callable[[str], AbstractContextManager[object]]
"""Wraps each named stage, for a caller that wants to time them."""


class Beam(Protocol):
    look_back: int
    look_ahead: int
    threshold: float  # infinite while too few stations work

    def calibrate(self, window: Span, sample: int) -> None:
        """Take the threshold from the data in `window`, using up to `sample` samples of it."""

    def detect(self, span: Span) -> list[Detection]:
        """The events whose origins lie in a span."""

    def forget(self, since: int) -> None:
        """Drop what was computed from samples at or after `since`."""


@dataclass(frozen=True)
class Findings:
    """All that some methods find in a span. It replaces whatever they found there before."""

    span_ns: Span
    methods: tuple[Method, ...]
    detections: list[Detection]
    coverage: list[Coverage]

    @classmethod
    def uncovered(cls, span_ns: Span, methods: tuple[Method, ...] = METHODS) -> "Findings":
        return cls(span_ns, methods, [], [Coverage(span_ns, 0, 0)])

    def within(self, span_ns: Span) -> "Findings":
        detections = [detection for detection in self.detections if detection.peak_ns in span_ns]
        coverage = [part for whole in self.coverage for part in whole.within(span_ns)]
        return Findings(span_ns, self.methods, detections, coverage)


class Engine:
    """Findings over a span depend on the records, the configuration and the templates alone.

    The parts cache their work, which never changes a result as long as `forget` is told of records
    that came after they were read.
    """

    def __init__(self, feed: Feed, noise: NoiseWindows, beam: Beam | None, matcher: Matcher, timed: Timer) -> None:
        self.feed, self.timebase, self.bin = feed, feed.timebase, noise.bin
        self._noise, self.beam, self.matcher, self._timed = noise, beam, matcher, timed
        self._calibrated: tuple[int, Span] | None = None  # the bin, and its noise window

    def detect(self, span: Span, templates: Sequence[Template], methods: tuple[Method, ...] = METHODS) -> Findings:
        detections: list[Detection] = []
        coverage: list[Coverage] = []
        for piece in span.pieces(self.bin):
            with self._timed("conditioning"):
                coverage += measure_coverage(self.feed.read(piece), self.timebase)
                if not any(frame.sensors for frame in self.feed.frames(self.needs(piece, templates))):
                    continue
            with self._timed("noise"):
                self._calibrate(piece.start)
            with self._timed("beam"):
                detections += self.beam.detect(piece) if self.beam and "beam" in methods else []
            with self._timed("matching"):
                detections += self.matcher.detect(piece, templates) if "match" in methods else []
        return Findings(self.timebase.to_ns(span), methods, detections, coverage)

    def needs(self, span: Span, templates: Sequence[Template]) -> Span:
        """The conditioned samples that detection over a span reads, apart from its noise windows."""
        frames = span.aligned(self.timebase.frame)
        matching = self.matcher.needs(frames, templates)
        beam = frames.widened(self.beam.look_back, self.beam.look_ahead) if self.beam else frames
        return Span(min(matching.start, beam.start), max(matching.stop, beam.stop)).aligned(self.timebase.frame)

    def look_ahead(self, templates: Sequence[Template]) -> int:
        """How far past a frame's end the records must reach for its findings to be final."""
        return self.needs(Span(0, 0), templates).stop + self.feed.look_ahead

    def history_start(self, sample: int, templates: Sequence[Template]) -> int:
        """The earliest sample whose records matter to findings from `sample` on."""
        earliest = min((sample // self.bin - 1) * self.bin, self.needs(Span(sample, sample), templates).start)
        return earliest - self.feed.look_back

    def settled(self, start: int, complete_until: int, templates: Sequence[Template]) -> Span:
        """The span from `start`, within its bin, that no record after `complete_until` can affect."""
        frame = self.timebase.frame
        stop = min((complete_until - self.look_ahead(templates)) // frame * frame, (start // self.bin + 1) * self.bin)
        if stop <= start or self._noise.window(start, complete_until - self.feed.look_ahead) is None:
            return Span(start, start)
        return Span(start, stop)

    def affected_by(self, changed: Span, templates: Sequence[Template]) -> list[Span]:
        """The spans whose findings depend on the records in a span, directly or through a threshold."""
        reads = self.needs(Span(0, 0), templates)
        conditioned = changed.widened(self.feed.look_ahead, self.feed.look_back)
        bins = conditioned.aligned(self.bin)
        spans = [
            conditioned.widened(reads.stop, -reads.start),
            Span(bins.start + self.bin, bins.stop + self.bin),
        ]
        for start in (bins.start - self.bin, bins.start):
            in_reach = conditioned.start < start + self.bin + self._noise.sample
            if in_reach and self._noise.window(start, conditioned.start) is None:  # it reaches forward
                spans.append(Span(start, start + self.bin))
        return union(span.aligned(self.timebase.frame) for span in spans)

    def forget(self, since: int) -> None:
        """Records from this sample on have come since they were last read."""
        self.feed.forget(since)
        changed = since - self.feed.look_ahead - self.timebase.frame
        if self.beam:
            self.beam.forget(changed)
        if self._calibrated and (
            self._noise.window(self._calibrated[0] * self.bin, since - self.feed.look_ahead) is None
        ):
            self._calibrated = None

    def _calibrate(self, sample: int) -> None:
        if self._calibrated is None or self._calibrated[0] != sample // self.bin:
            window = self._noise.window(sample) or Span(sample, sample)
            if self.beam:
                self.beam.calibrate(window, self._noise.sample)
            self.matcher.calibrate(window, self._noise.sample)
            self._calibrated = sample // self.bin, window
