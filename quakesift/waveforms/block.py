"""Conditioned samples of many channels over one span."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quakesift.arrays import Floats
from quakesift.timebase import Span
from quakesift.waveforms.inventory import Sensor


@dataclass(frozen=True)
class Block:
    span: Span
    sensors: tuple[Sensor, ...]  # sorted
    data: Floats  # [sensor, sample], float32, NaN where missing

    @cached_property
    def station_count(self) -> int:
        return len({sensor.site.station for sensor in self.sensors})

    def cut(self, span: Span) -> "Block":
        """A copy of a span inside this one, without the sensors that have no data in it."""
        data = self.data[:, span.start - self.span.start : span.stop - self.span.start]
        live = np.flatnonzero(~np.isnan(data).all(axis=1))
        return Block(span, tuple(self.sensors[row] for row in live), data[live])


def assemble(span: Span, blocks: Sequence[Block]) -> Block:
    """One block over `span`, from blocks that do not overlap each other."""
    sensors = tuple(sorted({sensor for block in blocks for sensor in block.sensors}))
    rows = {sensor: row for row, sensor in enumerate(sensors)}
    data = np.full((len(sensors), len(span)), np.nan, np.float32)
    for block in blocks:
        if shared := block.span & span:
            source = block.data[:, shared.start - block.span.start : shared.stop - block.span.start]
            target = [rows[sensor] for sensor in block.sensors]
            data[target, shared.start - span.start : shared.stop - span.start] = source
    return Block(span, sensors, data)
