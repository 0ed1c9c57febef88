"""The daemon's life, from start to signal."""

import asyncio
import contextlib
import logging
import signal
from pathlib import Path

from quakesift.catalog.store import Catalogue
from quakesift.config.loading import load_config
from quakesift.daemon.pipeline import Pipeline
from quakesift.daemon.supervisor import Supervisor
from quakesift.project.assembly import Project
from quakesift.services.threads import in_thread

log = logging.getLogger(__name__)


async def run_daemon(config_path: Path) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    project = Project(load_config(config_path))
    with Catalogue(project.directory) as catalogue:
        pipeline = await in_thread(Pipeline, project, catalogue, Supervisor())
        pipeline.start()
        log.info(
            "running on the CPU with %d threads and %d templates",
            project.workers,
            len(pipeline.stepper.library),
        )
        try:
            while not stopping.is_set():
                pipeline.require_a_feed()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), 1.0)
        finally:
            await pipeline.stop(finish=True)
