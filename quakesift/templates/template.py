"""The waveforms of one event, to look for again."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median

from quakesift.arrays import Floats, Ints
from quakesift.detection.results import Source, TemplateKey
from quakesift.timebase import Span

UNSAVED = TemplateKey(0)


@dataclass(frozen=True, eq=False)
class Template:
    key: TemplateKey
    time_ns: int  # the origin of the event it was cut from
    source: Source
    channels: tuple[str, ...]
    arrival_of: Ints  # [channel], an index into the source's arrivals
    moveouts: Ints  # [channel], samples from the origin to the start of the window
    waveforms: Floats  # [channel, sample], float32, conditioned but not normalised
    learnt: bool = True  # False if imported
    label: str = ""  # the event's name in the catalogue it was imported from
    magnitude: float | None = None  # likewise

    @property
    def length(self) -> int:
        return int(self.waveforms.shape[1])

    @cached_property
    def extent(self) -> Span:
        """The samples that its windows cover, counted from the origin."""
        return Span(int(self.moveouts.min()), int(self.moveouts.max()) + self.length)

    @cached_property
    def stations(self) -> frozenset[str]:
        return frozenset(self.source.arrivals[arrival].station for arrival in self.arrival_of)

    def s_minus_p_s(self) -> float:
        """At the middle one of its stations; zero if none has both phases."""
        delays = {(a.station, a.phase): a.delay_s for a in self.source.arrivals}
        both = [s for s in self.stations if (s, "P") in delays and (s, "S") in delays]
        return median([delays[s, "S"] - delays[s, "P"] for s in both] or [0.0])
