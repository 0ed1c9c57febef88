"""A SeedLink client that resumes each station by sequence number and time."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from seedlink_client import Protocol, SeedLinkError
from seedlink_client._commands import Command
from seedlink_client.aio import AsyncSeedLink
from seedlink_client.protocol import parse_reply

from quakesift import __version__
from quakesift.config.models import split_address
from quakesift.timebase import to_datetime
from quakesift.waveforms.records import station_of

log = logging.getLogger(__name__)


class AllRefusedError(SeedLinkError):
    """The server accepts none of the stations."""


@dataclass(frozen=True)
class Request:
    station: str
    patterns: Sequence[str]  # of four-part channel codes
    sequence: int | None  # of the first packet wanted
    start_ns: int | None  # None: whatever comes next

    def commands(self, version_4: bool) -> list[str]:
        network, station = self.station.split(".")
        if version_4:
            opening = f"STATION {network or '*'}_{station}"
            start = "" if self.start_ns is None else f" {to_datetime(self.start_ns):%Y-%m-%dT%H:%M:%SZ}"
            action = f"DATA {'ALL' if self.sequence is None else self.sequence}{start}" if start else "DATA"
        else:
            opening = f"STATION {station} {network}".strip()
            start = "" if self.start_ns is None else f" {to_datetime(self.start_ns):%Y,%m,%d,%H,%M,%S}"
            action = "DATA" if not start else "TIME" if self.sequence is None else f"DATA {self.sequence % 2**24:06X}"
            action += start
        return [opening, *(f"SELECT {selector}" for selector in self._selectors(version_4)), action]

    def _selectors(self, version_4: bool) -> list[str]:
        """They may let more through than the patterns do, never less. None at all means everything."""
        selectors = []
        for pattern in self.patterns:
            if self.station.startswith(".") or fnmatchcase(self.station, station_of(pattern)):
                *_, location, code = re.sub(r"\[[^]]*\]", "?", pattern).split(".")
                if len(code) != 3 or "*" in code:
                    return []
                location = location if re.fullmatch(r"\w\w", location) else ""
                selectors.append(f"{location or '*'}_{'_'.join(code)}" if version_4 else location + code)
        return list(dict.fromkeys(selectors))


class Client(AsyncSeedLink):
    """The library frames the packets. Its negotiation is replaced, because it cannot give a station
    both a number and a time, and gives up on a version 4 server that refuses a single station.
    """

    def __init__(self, server: str, requests: Sequence[Request], timeout_s: float) -> None:
        super().__init__(
            *split_address(server),
            timeout=timeout_s,
            keepalive=timeout_s / 2,
            idle_timeout=float("inf"),  # the caller's time-out also covers half a packet
            clientname="quakesift",
            clientversion=__version__,
        )
        self._server, self._requests = server, requests

    async def _negotiate(self) -> None:
        accepted = [await self._subscribe(request) for request in self._requests]
        if not any(accepted):
            raise AllRefusedError(f"it refuses all {len(accepted)} stations")
        await self._send_command(Command("END"))
        self._streaming = True

    async def _subscribe(self, request: Request) -> bool:
        for text in request.commands(self.protocol is Protocol.V4):
            reply = await self._send_command(Command(text, parse=parse_reply))
            if not reply:
                log.warning("%s refuses %s (%s): %s", self._server, request.station, text, reply.message or "ERROR")
                if not text.startswith("SELECT"):
                    return False
        return True
