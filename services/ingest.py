"""Receiving one SeedLink server's packets."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass

from seedlink_client import SeedLinkError, SeedLinkPacket

from quakesift.project.assembly import Project
from quakesift.services.buffers import Buffers, Packet
from quakesift.services.seedlink import Client, Request

log = logging.getLogger(__name__)


@dataclass
class Ingest:
    """Ends with an error when the connection does; started again, it resumes where the buffers stand."""

    server: str
    project: Project
    buffers: Buffers
    queue: asyncio.Queue[Packet]
    connected: bool = False

    async def run(self) -> None:
        await self.queue.join()  # so that the resume points include all that was received
        client = Client(
            self.server,
            list(map(self._request, self.project.inventory.stations)),
            self.project.seedlink.timeout_s,
        )
        try:
            await client.connect()
            await client.negotiate()
            self.connected = True
            log.info("connected to %s with SeedLink %s", self.server, client.protocol and client.protocol.value)
            async with contextlib.aclosing(client.collect(reconnect=False)) as packets:
                while packet := await self._in_time(packets):
                    if packet.payload_format in ("2", "3"):
                        await self.queue.put(Packet(self.server, packet.seqnum, packet.payload))
        finally:
            self.connected = False
            await client.close()
        raise SeedLinkError("the server ended the stream")

    async def _in_time(self, packets: AsyncIterator[SeedLinkPacket]) -> SeedLinkPacket | None:
        try:
            async with asyncio.timeout(self.project.seedlink.timeout_s):
                return await anext(packets, None)
        except TimeoutError:
            raise SeedLinkError(f"no data for {self.project.seedlink.timeout_s:g} s") from None

    def _request(self, station: str) -> Request:
        patterns = self.project.inventory.channels(station) or self.project.config.network.channels
        return Request(station, patterns, *self.buffers.resume_point(self.server, station))
