"""What detection yields."""

from dataclasses import dataclass
from typing import Literal

from quakesift.earth.grid import Edge
from quakesift.earth.places import Phase
from quakesift.timebase import Span

Method = Literal["beam", "match"]
METHODS: tuple[Method, ...] = ("beam", "match")


@dataclass(frozen=True)
class Hypocentre:
    latitude: float
    longitude: float
    depth_km: float
    horizontal_error_km: float | None = None
    depth_error_km: float | None = None
    grid_edge: Edge = ""


@dataclass(frozen=True)
class Arrival:
    station: str
    phase: Phase
    delay_s: float  # after the origin time


@dataclass(frozen=True)
class Source:
    """A place, and when its waves reach the stations."""

    hypocentre: Hypocentre
    arrivals: tuple[Arrival, ...]


@dataclass(frozen=True, order=True)
class TemplateKey:
    id: int
    version: int = 1


@dataclass(frozen=True)
class Detection:
    """One beam peak or one template match."""

    time_ns: int  # of the origin
    peak_ns: int  # the same before refinement; it says which span the detection belongs to
    source: Source
    score: float  # the beam's stack, or the match's correlation coefficient
    threshold: float  # that the score had to exceed
    evidence: tuple[float, ...]  # what each of the source's arrivals added to the score, on any scale
    stations: int  # with data
    channels: int
    template: TemplateKey | None = None
    anti: bool = False  # a match of an anti-template: evidence against an event

    @property
    def method(self) -> Method:
        return "match" if self.template else "beam"


@dataclass(frozen=True)
class Match:
    """The gist of a template's detection."""

    time_ns: int
    cc: float


@dataclass(frozen=True)
class Coverage:
    """How much of the network had usable data throughout a span."""

    span_ns: Span
    stations: int
    channels: int

    def within(self, span_ns: Span) -> list["Coverage"]:
        """The part inside a span, if there is one."""
        return [Coverage(part, self.stations, self.channels)] if (part := self.span_ns & span_ns) else []
