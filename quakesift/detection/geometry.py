"""The grid and the stations as the beam sees them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from quakesift.arrays import Floats
from quakesift.earth.grid import Grid
from quakesift.earth.places import Site
from quakesift.kernels.beam import Steering
from quakesift.timebase import Timebase

MODEL_ERROR = 0.04  # the share of a travel time by which a real arrival may miss the predicted one


class Geometry:
    """The beam has one row for each site and phase: row 2 i is P at site i, and row 2 i + 1 is S."""

    def __init__(self, grid: Grid, sites: Sequence[Site], times_s: Floats, timebase: Timebase, nearest: int) -> None:
        """`times_s` is [site, phase, node]. Each node stacks its `nearest` working sites."""
        self.grid, self.sites, self.timebase, self.nearest = grid, tuple(sites), timebase, nearest
        self.times_s = times_s.reshape(2 * len(sites), grid.size)
        self.stations = [site.station for site in sites for _ in "PS"]  # of each row
        self.reach = timebase.samples(float(times_s.max())) + 1
        self.steering = lru_cache(maxsize=4)(self._steering)

        some_nodes = times_s[:, 1, :: max(1, grid.size // 5000) | 1]
        middle_s = np.median(np.sort(some_nodes, axis=0)[:nearest], axis=0)
        self.typical_s = float(np.median(middle_s))  # the S time to a node's middle station
        self.crossing_s = float(middle_s.max())  # the same, for the worst-placed node
        steps = [
            np.abs(np.diff(times_s[0, 1].reshape(grid.shape), axis=axis)).ravel()
            for axis in range(3)
            if grid.shape[axis] > 1
        ]
        self.cell_s = max((float(np.percentile(step, 90)) for step in steps), default=0.0)  # S across a cell

    def _steering(self, working: tuple[int, ...]) -> Steering:
        """Each node's delays to the nearest of the working rows, by travel time, for each phase."""
        chosen = []
        for phase in (0, 1):
            rows = np.array([row for row in working if row % 2 == phase], np.int32)
            if rows.size > self.nearest:
                chosen.append(rows[np.argpartition(self.times_s[rows].T, self.nearest, axis=1)[:, : self.nearest]])
            else:
                chosen.append(np.broadcast_to(rows, (self.grid.size, rows.size)))
        table = np.ascontiguousarray(np.hstack(chosen))
        delays = np.rint(self.times_s[table, np.arange(self.grid.size)[:, None]] * self.timebase.rate_hz)
        return Steering(table, delays.astype(np.int32), self.reach)
