"""Keeping services running."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Awaitable, Callable

from seedlink_client import SeedLinkError

from quakesift.services.status import ServiceStatus

log = logging.getLogger(__name__)

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.5, 15.0
_CANCEL_AGAIN_S = 2.0
_RECOVERED_S = 5.0  # a service that has run for this long counts as healthy again
_EXPECTED = (
    OSError,
    sqlite3.OperationalError,
    SeedLinkError,
)  # the world's faults: logged without a traceback


async def supervise(name: str, run: Callable[[], Awaitable[None]], status: ServiceStatus) -> None:
    """Run a service until cancelled, starting it again after each failure, with a growing wait."""
    wait_s = _FIRST_WAIT_S
    while True:
        began = time.monotonic()
        recovery = asyncio.get_running_loop().call_later(_RECOVERED_S, setattr, status, "error", None)
        try:
            await run()
        except Exception as error:
            wait_s = _FIRST_WAIT_S if time.monotonic() > began + _LONGEST_WAIT_S else wait_s
            status.error, status.restarts = error, status.restarts + 1
            unexpected = not isinstance(error, _EXPECTED)
            log.error("%s failed: %s; trying again in %g s", name, error, wait_s, exc_info=unexpected)
        finally:
            recovery.cancel()
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, _LONGEST_WAIT_S)


class Supervisor:
    def __init__(self) -> None:
        self.statuses: dict[str, ServiceStatus] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def start(self, name: str, run: Callable[[], Awaitable[None]]) -> None:
        self.statuses[name] = ServiceStatus()
        self._tasks[name] = asyncio.create_task(supervise(name, run, self.statuses[name]), name=name)

    async def stop(self, *names: str) -> None:
        """Cancels again and again: `asyncio.wait_for` loses a cancellation that comes just as its result does."""
        tasks = {self._tasks.pop(name) for name in names if name in self._tasks}
        while tasks:
            for task in tasks:
                task.cancel()
            _, tasks = await asyncio.wait(tasks, timeout=_CANCEL_AGAIN_S)
        for name in names:
            self.statuses.pop(name, None)
