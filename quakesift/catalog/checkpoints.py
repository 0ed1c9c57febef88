"""All that the daemon needs to carry on after a stop or a crash. It is committed with the detections."""

import json
import sqlite3
from dataclasses import asdict, dataclass, field

from quakesift.timebase import EARLIEST_NS, Span


@dataclass(frozen=True)
class Resume:
    """Where to ask a server to continue a station."""

    sequence: int | None  # of the last packet that is safely stored
    time_ns: int  # up to which all of the station's channels have come


@dataclass(frozen=True)
class Checkpoint:
    searched_ns: Span | None = None  # up to where results are settled, from where they can still be revised
    read_until_ns: int = EARLIEST_NS  # a record that starts before this came too late for them
    late_ns: tuple[Span, ...] = ()  # such records, whose surroundings are still to be searched again
    redo_ns: tuple[Span, ...] = ()  # those surroundings, once the search of them has begun
    resume: dict[str, dict[str, Resume]] = field(default_factory=dict)  # by server and station
    library_serial: int = 0  # the last change to the library that is searched with, or in the backlog


def load(database: sqlite3.Connection) -> Checkpoint:
    row = database.execute("SELECT state FROM checkpoints WHERE name = 'live'").fetchone()
    if row is None:
        return Checkpoint()
    state = json.loads(row[0])
    return Checkpoint(
        state["searched_ns"] and Span(**state["searched_ns"]),
        state["read_until_ns"],
        tuple(Span(**span) for span in state["late_ns"]),
        tuple(Span(**span) for span in state["redo_ns"]),
        {server: {s: Resume(**at) for s, at in stations.items()} for server, stations in state["resume"].items()},
        state["library_serial"],
    )


def save(database: sqlite3.Connection, checkpoint: Checkpoint) -> None:
    database.execute("INSERT OR REPLACE INTO checkpoints VALUES ('live', ?)", (json.dumps(asdict(checkpoint)),))
