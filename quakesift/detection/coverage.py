"""How many stations and channels had usable data, and when."""

import numpy as np

from quakesift.detection.results import Coverage
from quakesift.timebase import Span, Timebase
from quakesift.waveforms.block import Block


def measure_coverage(block: Block, timebase: Timebase) -> list[Coverage]:
    present = ~np.isnan(block.data)
    stations = np.array([sensor.site.station for sensor in block.sensors])
    counts = np.zeros((2, len(block.span)), int)
    for station in set(stations):
        counts[0] += present[stations == station].any(axis=0)
    counts[1] = present.sum(axis=0)
    starts = np.flatnonzero(np.diff(counts, prepend=-1).any(axis=0)).tolist()
    return [
        Coverage(
            timebase.to_ns(Span(block.span.start + start, block.span.start + stop)),
            *counts[:, start].tolist(),
        )
        for start, stop in zip(starts, [*starts[1:], len(block.span)], strict=True)
    ]
