"""The table of detections."""

import sqlite3
from dataclasses import dataclass

import numpy as np

from quakesift.catalog import rows
from quakesift.detection.engine import Findings
from quakesift.detection.results import Detection
from quakesift.timebase import Span


@dataclass(frozen=True)
class StoredDetection:
    id: int
    detection: Detection
    configuration: str
    event_id: str | None  # None until it is associated
    leads: bool


def replace(database: sqlite3.Connection, findings: Findings, configuration: str) -> bool:
    """Put the findings in place of those that their span had. False if there are neither."""
    before = database.total_changes
    limits = findings.span_ns.start, findings.span_ns.stop
    in_span = "FROM detections WHERE method = ? AND peak_ns >= ? AND peak_ns < ?"
    for method in findings.methods:
        if method == "beam":  # a match shares its template's source
            database.execute(f"DELETE FROM sources WHERE id IN (SELECT source_id {in_span})", (method, *limits))
        database.execute(f"DELETE {in_span}", (method, *limits))
    for detection in findings.detections:
        _insert(database, detection, configuration)
    return database.total_changes != before


def between(database: sqlite3.Connection, span_ns: Span) -> list[StoredDetection]:
    return _select(database, "time_ns >= ? AND time_ns < ?", span_ns.start, span_ns.stop)


def of_event(database: sqlite3.Connection, event_id: str) -> list[StoredDetection]:
    return _select(database, "event_id = ?", event_id)


def clearest_beam_peaks(database: sqlite3.Connection, span_ns: Span, most: int) -> list[Detection]:
    order = "ORDER BY round(score / threshold, 3) DESC, time_ns LIMIT ?"
    condition = f"method = 'beam' AND peak_ns >= ? AND peak_ns < ? {order}"
    return [stored.detection for stored in _select(database, condition, span_ns.start, span_ns.stop, most)]


def assign(database: sqlite3.Connection, stored: StoredDetection, event_id: str, leads: bool) -> None:
    database.execute("UPDATE detections SET event_id = ?, leads = ? WHERE id = ?", (event_id, leads, stored.id))


def longest_delay_s(database: sqlite3.Connection) -> float:
    return float(database.execute("SELECT max(longest_delay_s) FROM sources").fetchone()[0] or 0)


def _insert(database: sqlite3.Connection, detection: Detection, configuration: str) -> None:
    if key := detection.template:
        query = "SELECT source_id FROM templates WHERE id = ? AND version = ?"
        source_id = database.execute(query, (key.id, key.version)).fetchone()[0]
    else:
        source_id = rows.insert_source(database, detection.source)
    values = {
        "method": detection.method,
        "time_ns": detection.time_ns,
        "peak_ns": detection.peak_ns,
        "source_id": source_id,
        "score": detection.score,
        "threshold": detection.threshold,
        "evidence": np.array(detection.evidence, "<f4").tobytes(),
        "stations": detection.stations,
        "channels": detection.channels,
        "configuration": configuration,
    }
    rows.insert(database, "detections", values | rows.template_columns(detection.template))


def _select(database: sqlite3.Connection, condition: str, *values: object) -> list[StoredDetection]:
    query = f"SELECT * FROM detections JOIN sources ON sources.id = source_id WHERE {condition}"
    return [
        StoredDetection(
            row["id"],
            Detection(
                row["time_ns"],
                row["peak_ns"],
                rows.source_of(row),
                row["score"],
                row["threshold"],
                tuple(np.frombuffer(row["evidence"], "<f4").tolist()),
                row["stations"],
                row["channels"],
                rows.template_key_of(row),
            ),
            row["configuration"],
            row["event_id"],
            bool(row["leads"]),
        )
        for row in database.execute(query, values)
    ]
