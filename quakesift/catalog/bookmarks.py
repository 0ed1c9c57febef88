"""How far an unfinished replay has come. It is committed with the results, and deleted at the end."""

import json
import sqlite3
from dataclasses import asdict, dataclass, field
from typing import Literal

from quakesift.timebase import Span

Stage = Literal["detect", "discover", "learn", "match", "curate", "scan", "measure", "done"]


@dataclass(frozen=True)
class Pass:
    changes: dict[str, int]  # to the library, before it
    templates: int
    events: int


@dataclass(frozen=True)
class Failed:
    span_ns: Span
    cause: str


@dataclass(frozen=True)
class Bookmark:
    run: str  # the same only for the same settings, span and extent of the archive
    lead: int  # with which its chunks were planned
    before: Pass
    stage: Stage
    chunks_done: int = 0
    library_serial: int = 0  # if the library has changed since, this is no longer the same run
    scanned_serial: int = 0  # later versions have yet to search the archive
    changes: dict[str, int] = field(default_factory=dict)  # in this pass
    passes: tuple[Pass, ...] = ()
    failed: tuple[Failed, ...] = ()


def load(database: sqlite3.Connection) -> Bookmark | None:
    if (row := database.execute("SELECT state FROM checkpoints WHERE name = 'replay'").fetchone()) is None:
        return None
    state = json.loads(row[0])
    state["before"], state["passes"] = Pass(**state["before"]), tuple(Pass(**one) for one in state["passes"])
    state["failed"] = tuple(Failed(Span(**one["span_ns"]), one["cause"]) for one in state["failed"])
    return Bookmark(**state)


def save(database: sqlite3.Connection, bookmark: Bookmark) -> None:
    if bookmark.stage == "done":
        database.execute("DELETE FROM checkpoints WHERE name = 'replay'")
    else:
        database.execute("INSERT OR REPLACE INTO checkpoints VALUES ('replay', ?)", (json.dumps(asdict(bookmark)),))
