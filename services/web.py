"""The HTTP endpoints: /metrics, /healthz and /readyz."""

import asyncio
import time
from collections.abc import Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from quakesift.catalog.outbox import Outbox
from quakesift.config.fields import split_address
from quakesift.services.health import Running
from quakesift.services.metrics import metrics_page

_MAX_LINE_BYTES = 8190
_MAX_CONNECTIONS = 64
_CONNECTION_S = 10.0  # each serves one request


class Web:
    """`outbox` is on a connection of its own."""

    def __init__(self, listen: str, running: Callable[[], Running], outbox: Outbox) -> None:
        self._listen, self._running, self._outbox = listen, running, outbox
        app = web.Application(client_max_size=1)
        app.add_routes(
            [web.get("/metrics", self._metrics), web.get("/healthz", self._health), web.get("/readyz", self._health)]
        )
        app.on_response_prepare.append(_one_request_each)
        self._runner = web.AppRunner(
            app,
            access_log=None,
            shutdown_timeout=1,
            lingering_time=0,
            max_line_size=_MAX_LINE_BYTES,
            max_field_size=_MAX_LINE_BYTES,
        )

    async def listen(self) -> None:
        if not self._runner.server:
            await self._runner.setup()
        if not self._runner.sites:
            site = web.TCPSite(self._runner, *split_address(self._listen))
            try:
                await site.start()
            except OSError as error:
                await site.stop()
                raise OSError(f"cannot listen on {self._listen}: {error.strerror}; change [http] listen") from error

    async def run(self) -> None:
        """Closes connections that dawdle, and the oldest when there are too many."""
        await self.listen()
        opened: dict[web.RequestHandler, float] = {}
        while self._runner.server:
            now = time.monotonic()
            opened = {connection: opened.get(connection, now) for connection in self._runner.server.connections}
            for rank, connection in enumerate(sorted(opened, key=opened.__getitem__, reverse=True)):
                if rank >= _MAX_CONNECTIONS or now > opened[connection] + _CONNECTION_S:
                    connection.force_close()
            await asyncio.sleep(0.2)

    async def stop(self) -> None:
        await self._runner.cleanup()

    async def _metrics(self, _: web.Request) -> web.Response:
        running = self._running()
        kafka = running.project.config.kafka
        page = metrics_page(running, self._outbox.depth(kafka.topic) if kafka else 0)
        return web.Response(body=page, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _health(self, request: web.Request) -> web.Response:
        running = self._running()
        alive, problems = running.is_alive(), running.problems()
        body = {
            "status": "failing" if not alive else "degraded" if problems else "ok",
            "problems": problems,
            "project": str(running.project.directory.resolve()),
        }
        passes = alive and not (problems and request.path == "/readyz")
        return web.json_response(body, status=200 if passes else 503)


async def _one_request_each(_: web.Request, response: web.StreamResponse) -> None:
    response.force_close()
    response.headers["Connection"] = "close"
