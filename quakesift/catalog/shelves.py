"""Results that are only ever read whole, by the name of what they are about."""

import sqlite3
from collections.abc import Mapping
from typing import Generic, TypeVar

from quakesift.catalog.rows import from_json, to_json

Item = TypeVar("Item")


class Shelf(Generic[Item]):
    """One kind of result. The fields of its type are part of the catalogue's format."""

    def __init__(self, database: sqlite3.Connection, kind: str, item_type: type[Item]) -> None:
        self._database, self._kind, self._type = database, kind, item_type

    def get(self, subject: object) -> Item | None:
        query = "SELECT body FROM results WHERE kind = ? AND subject = ?"
        row = self._database.execute(query, (self._kind, str(subject))).fetchone()
        return from_json(self._type, row[0]) if row else None

    def all(self) -> dict[str, Item]:
        rows = self._database.execute("SELECT subject, body FROM results WHERE kind = ? ORDER BY 1", (self._kind,))
        return {row[0]: from_json(self._type, row[1]) for row in rows}

    def put(self, subject: object, item: Item | None) -> None:
        """None takes it off."""
        key = self._kind, str(subject)
        if item is None:
            self._database.execute("DELETE FROM results WHERE kind = ? AND subject = ?", key)
        else:
            self._database.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", (*key, to_json(item)))

    def replace_all(self, items: Mapping[str, Item]) -> None:
        self._database.execute("DELETE FROM results WHERE kind = ?", (self._kind,))
        for subject, item in items.items():
            self.put(subject, item)
