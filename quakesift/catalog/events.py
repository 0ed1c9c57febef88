"""Events and their revisions."""

import sqlite3
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Literal

from quakesift.catalog import rows
from quakesift.detection.results import Hypocentre, Method, TemplateKey
from quakesift.timebase import Span


@dataclass(frozen=True)
class Event:
    """One revision. Its origin, threshold and counts are those of its leading detection."""

    event_id: str
    time_ns: int
    hypocentre: Hypocentre
    template: TemplateKey | None  # None if the beam gave the origin
    threshold: float
    beam_score: float | None  # None if the beam did not see it
    cc: float | None  # of the leading match, or else the best; None if there is none
    stations: int
    channels: int
    configuration: str
    revision: int = 1
    retracted: bool = False

    @property
    def change(self) -> Literal["new", "revision", "retraction"]:
        return "retraction" if self.retracted else "new" if self.revision == 1 else "revision"

    @property
    def method(self) -> Method:
        return "match" if self.template else "beam"


def latest(database: sqlite3.Connection, span_ns: Span) -> Iterator[Event]:
    """The last revision of each event in a span, in order of time, retracted or not."""
    query = "SELECT * FROM revisions WHERE latest AND time_ns >= ? AND time_ns < ? ORDER BY time_ns, event_id"
    return map(event_of, database.execute(query, (span_ns.start, span_ns.stop)))


def find(database: sqlite3.Connection, event_id: str) -> Event | None:
    row = database.execute("SELECT * FROM revisions WHERE event_id = ? AND latest", (event_id,)).fetchone()
    return event_of(row) if row else None


def revise(database: sqlite3.Connection, event: Event) -> Event | None:
    """Store the event as its next revision, and return that; None if it says nothing new."""
    if previous := find(database, event.event_id):
        if replace(event, revision=previous.revision) == previous:
            return None
        event = replace(event, revision=previous.revision + 1)
        database.execute("UPDATE revisions SET latest = 0 WHERE event_id = ?", (event.event_id,))
    values = {name: value for name, value in vars(event).items() if name not in ("hypocentre", "template")}
    values |= asdict(event.hypocentre) | rows.template_columns(event.template) | {"latest": True}
    rows.insert(database, "revisions", values)
    return event


def event_of(row: sqlite3.Row) -> Event:
    return Event(
        row["event_id"],
        row["time_ns"],
        rows.hypocentre_of(row),
        rows.template_key_of(row),
        row["threshold"],
        row["beam_score"],
        row["cc"],
        row["stations"],
        row["channels"],
        row["configuration"],
        row["revision"],
        bool(row["retracted"]),
    )
