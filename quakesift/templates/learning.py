"""Choosing which beam events become templates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quakesift.detection.association import SAME_SOURCE_CC
from quakesift.detection.results import Detection
from quakesift.earth.places import Points
from quakesift.kernels.correlation import correlate, exact_stack
from quakesift.templates.cutting import Cutter
from quakesift.templates.layout import Layout
from quakesift.templates.template import Template
from quakesift.timebase import Span

_MARGIN = 1.1  # over the beam's threshold: a false template would match noise for ever after
_NEIGHBOURS = 20


@dataclass(frozen=True)
class Learner:
    cutter: Cutter
    min_stations: int

    def needs(self, detection: Detection) -> Span:
        """The samples that `learn` reads."""
        return self.cutter.needs(detection.time_ns, detection.source).widened(0, self.cutter.length)

    def learn(self, detection: Detection, library: Sequence[Template]) -> Template | None:
        """A template of a beam event, if it is clear, inside the grid and unlike those in the library."""
        if (
            len(library) >= self.cutter.settings.max_count
            or detection.score < _MARGIN * detection.threshold
            or detection.source.hypocentre.grid_edge == "side"
        ):
            return None
        template = self.cutter.cut(detection.time_ns, detection.source)
        if template is None or len(template.stations) < min(self.min_stations, self.cutter.settings.stations):
            return None
        return None if self._is_known(detection, library) else template

    def _is_known(self, detection: Detection, library: Sequence[Template]) -> bool:
        if not library:
            return False
        here, places = detection.source.hypocentre, Points.of(*(t.source.hypocentre for t in library))
        distances_km = np.hypot(places.distances_km(here), places.depth_km - here.depth_km)
        neighbours = [library[index] for index in np.argsort(distances_km, kind="stable")[:_NEIGHBOURS]]
        layout = Layout.of(self.cutter.feed.read(self.needs(detection)), neighbours)
        origin, slack = self.cutter.feed.timebase.nearest_sample(detection.time_ns), self.cutter.length // 4
        for template in neighbours:
            first = origin - slack - layout.origin(template, 0)
            lags = Span(first, first + 2 * slack + 1) & Span(0, layout.data.shape[1] - len(template.extent) + 1)
            if lags:
                pattern, data = layout.pattern(template), np.ascontiguousarray(layout.data[:, lags.start :])
                best = int(np.argmax(exact_stack(pattern, data, len(lags))))
                if correlate(pattern, data, best)[0] >= SAME_SOURCE_CC:
                    return True
        return False
