"""From a beam peak to a detection: a place between the nodes, its uncertainty, and its arrivals."""

from dataclasses import dataclass

import numpy as np

from quakesift.arrays import Floats, Ints
from quakesift.detection.geometry import Geometry
from quakesift.detection.results import Arrival, Detection, Hypocentre, Source
from quakesift.detection.stacking import Features, Peak, Stacker
from quakesift.earth.lattice import interpolate
from quakesift.earth.places import PHASES
from quakesift.timebase import Span

_REFINEMENTS = (0.5, 0.125)  # steps in cells, each tried three either side
_REGION = 0.75  # of the peak (Beaucé et al. 2019, appendix A)


@dataclass(frozen=True)
class Locator:
    geometry: Geometry
    stacker: Stacker
    slack: int  # samples by which the origin time may move

    def needs(self, peak: Peak) -> Span:
        """The span of features that `locate` reads."""
        return Span(peak.sample - self.slack, peak.sample + self.slack + self.geometry.reach + 2)

    def locate(self, peak: Peak, features: Features, recorded: Features, threshold: float) -> Detection:
        """`features` is `recorded` less whatever belongs to other events."""
        geometry, timebase = self.geometry, self.geometry.timebase
        features = features.cut(self.needs(peak))
        rows = geometry.steering(peak.working).rows[peak.node]
        values = np.nan_to_num(features.values[rows])
        index = np.array(np.unravel_index(peak.node, geometry.grid.shape), float)
        for step in _REFINEMENTS:
            index, shift, delays_s = self._refine(values, rows, index, step)
        samples = shift + np.rint(delays_s * timebase.rate_hz).astype(int)
        seen = features.values[rows, samples]
        present = rows[~np.isnan(recorded.cut(features.span).values[rows, samples])]
        arrivals = tuple(
            Arrival(geometry.stations[row], PHASES[row % 2], round(float(delay_s), 4))
            for row, delay_s in zip(rows, delays_s, strict=True)
        )
        errors_km = self._errors_km(self.stacker.per_node(features.values, peak.working, 2 * self.slack + 1), index)
        return Detection(
            timebase.time_ns(features.span.start + shift),
            timebase.time_ns(peak.sample),
            Source(Hypocentre(*geometry.grid.coordinates(index), *errors_km, geometry.grid.edge(index)), arrivals),
            peak.score,
            threshold,
            tuple(np.nan_to_num(seen).tolist()),
            stations=len({geometry.stations[row] for row in present}),
            channels=len({channel for row in present for channel in features.channels[row]}),
        )

    def _refine(self, values: Floats, rows: Ints, index: Floats, step: float) -> tuple[Floats, int, Floats]:
        """The best trial point round `index`, with its origin sample and its delays."""
        grid = self.geometry.grid
        offsets = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1)
        offsets = offsets[:, np.argsort(np.square(offsets).sum(axis=0), kind="stable")]  # a tie stays put
        trials = np.clip(index[:, None] + step * offsets, 0, np.subtract(grid.shape, 1)[:, None])
        delays_s = interpolate(self.geometry.times_s.reshape(-1, *grid.shape), [rows[:, None].astype(float), *trials])
        whole, fraction = np.divmod(delays_s * self.geometry.timebase.rate_hz, 1)
        windows = np.lib.stride_tricks.sliding_window_view(values, 2 * self.slack + 2, axis=1)
        picked = windows[np.arange(rows.size)[:, None], whole.astype(int)]  # [row, trial, sample]
        sums = np.einsum("rts,rt->ts", picked[..., :-1], 1 - fraction) + np.einsum(
            "rts,rt->ts", picked[..., 1:], fraction
        )
        trial, shift = np.unravel_index(np.argmax(sums.round(4)), sums.shape)
        return trials[:, trial], int(shift), delays_s[:, trial]

    def _errors_km(self, response: Floats, index: Floats) -> tuple[float, float]:
        """Horizontal and vertical RMS distances of the nodes near the peak's height, weighted by their excess."""
        grid = self.geometry.grid
        excess = response - (response.max() - (1 - _REGION) * abs(response.max())) + 1e-9
        nodes = np.flatnonzero(excess > 0)
        offsets = np.array(np.unravel_index(nodes, grid.shape)) - index[:, None]
        # A node stands for its whole cell, whose own variance is a twelfth.
        variances = (np.average(offsets**2, axis=1, weights=excess[nodes]) + 1 / 12) * np.square(grid.steps_km)
        return float(np.sqrt(variances[:2].sum())), float(np.sqrt(variances[2]))
