"""`quakesift tail`."""

import contextlib
import time
from pathlib import Path

from quakesift.catalog.store import Catalogue
from quakesift.cli.terminal import say
from quakesift.config.loading import load_config

_RECENT = 10
_POLL_S = 0.2


def print_messages(config: Path, from_start: bool, follow: bool) -> None:
    directory = load_config(config).project.directory
    with (Catalogue if follow else Catalogue.existing)(directory) as catalogue, contextlib.suppress(KeyboardInterrupt):
        position = 0 if from_start else catalogue.outbox.last_position() - _RECENT
        while (messages := catalogue.outbox.after(position, 1000)) or follow:
            for message in messages:
                say(message.json())
                position = message.position
            if not messages:
                time.sleep(_POLL_S)
