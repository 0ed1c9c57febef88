"""Deciding when the engine works."""

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass, field

from quakesift.services.stepping import Stepper
from quakesift.services.store import Store
from quakesift.services.threads import in_thread

log = logging.getLogger(__name__)

_PAUSE_S = 0.1  # between looks at the buffers while packets pour in
_REVISE_EVERY_S = 20.0  # late data is gathered, so that a slow station is not searched again packet by packet
_QUIET_S = 10.0  # with no packets for this long, what has come is searched without waiting for more


@dataclass
class Detect:
    stepper: Stepper
    store: Store
    heartbeat: float = field(default_factory=time.monotonic)  # when the engine last got through a step
    _planned: float = field(default_factory=time.monotonic)
    _flushed: tuple[int, int] | None = None  # the count of packets and the serial of the library at the last flush
    _behind: bool = False

    async def run(self) -> None:
        while True:
            self.store.arrived.clear()
            if time.monotonic() > self._planned + _REVISE_EVERY_S:
                await self._plan()
            if await self._work():
                continue
            if self.is_quiet():
                await self.finish()
            await asyncio.sleep(_PAUSE_S)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.store.arrived.wait(), 1.0)

    async def finish(self) -> None:
        """Bring the catalogue up to date with every record received so far."""
        packets = self.stepper.buffers.packets
        await self._work()  # which takes up any change to the library
        if (packets, self.stepper.checkpoint.library_serial) != self._flushed:
            await self._plan()
            while await self._work():
                pass
            await in_thread(self.stepper.flush)
            self._flushed = packets, self.stepper.checkpoint.library_serial

    def is_quiet(self) -> bool:
        return time.monotonic() > self.store.last_arrival + _QUIET_S

    def is_behind(self) -> bool:
        return self.stepper.lag_s() > self.stepper.usual_lag_s()

    async def _plan(self) -> None:
        await in_thread(self.stepper.plan_revision)
        self._planned = time.monotonic()

    async def _work(self) -> bool:
        stepped, revised = await in_thread(self.stepper.step), await in_thread(self.stepper.revise)
        self.heartbeat = time.monotonic()
        if (behind := self.is_behind()) and not self._behind:
            log.warning("the engine is %.0f s behind the data; it goes on from the spool", self.stepper.lag_s())
        elif self._behind and not behind:
            log.info("the engine has caught up")
        self._behind = behind
        return stepped or revised
