"""The revisions to publish, in order, and how far each topic has got."""

import json
import sqlite3
from collections.abc import Iterable
from dataclasses import asdict, dataclass

from quakesift.catalog.events import Event, event_of
from quakesift.timebase import iso

SCHEMA_VERSION = 1


@dataclass(frozen=True)
class Message:
    position: int
    event: Event

    def json(self) -> str:
        """As docs/event.schema.json describes. Each message holds the event's whole state."""
        event = self.event
        return json.dumps(
            {
                "schema_version": SCHEMA_VERSION,
                "type": event.change,
                "event_id": event.event_id,
                "revision": event.revision,
                "time": iso(event.time_ns),
                **asdict(event.hypocentre),
                "grid_edge": event.hypocentre.grid_edge or None,
                "magnitude": None,
                "method": event.method,
                "beam_score": event.beam_score,
                "cc": event.cc,
                "threshold": event.threshold,
                "template_id": event.template and event.template.id,
                "template_version": event.template and event.template.version,
                "stations": event.stations,
                "channels": event.channels,
                "configuration": event.configuration,
            },
            allow_nan=False,
        )


class Outbox:
    """An entry only points to its revision, so all are kept: any topic can be filled from the start."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def add(self, revisions: Iterable[Event]) -> None:
        """Each once. An event that was never announced needs no retraction."""
        self._database.executemany(
            """INSERT INTO outbox (event_id, revision) SELECT :id, :revision
            WHERE NOT EXISTS (SELECT 1 FROM outbox WHERE event_id = :id AND revision = :revision)
            AND (NOT :retracted OR EXISTS (SELECT 1 FROM outbox WHERE event_id = :id))""",
            [{"id": event.event_id, "revision": event.revision, "retracted": event.retracted} for event in revisions],
        )

    def has(self, event_id: str) -> bool:
        """Whether any revision of an event has been announced."""
        return bool(self._database.execute("SELECT 1 FROM outbox WHERE event_id = ?", (event_id,)).fetchone())

    def after(self, position: int, most: int) -> list[Message]:
        query = """SELECT * FROM outbox JOIN revisions USING (event_id, revision)
            WHERE position > ? ORDER BY position LIMIT ?"""
        return [Message(row["position"], event_of(row)) for row in self._database.execute(query, (position, most))]

    def last_position(self) -> int:
        """Positions count up from 1, with no gaps."""
        return int(self._database.execute("SELECT coalesce(max(position), 0) FROM outbox").fetchone()[0])

    def delivered(self, topic: str) -> int:
        row = self._database.execute("SELECT position FROM deliveries WHERE topic = ?", (topic,)).fetchone()
        return int(row[0]) if row else 0

    def mark_delivered(self, topic: str, position: int) -> None:
        self._database.execute("INSERT OR REPLACE INTO deliveries VALUES (?, ?)", (topic, position))

    def depth(self, topic: str) -> int:
        return self.last_position() - self.delivered(topic)
