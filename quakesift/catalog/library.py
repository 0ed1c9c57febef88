"""The table of templates. A stored template never changes."""

import json
import sqlite3
from dataclasses import replace

import numpy as np

from quakesift.catalog import rows
from quakesift.config.models import SignalTable
from quakesift.detection.results import TemplateKey
from quakesift.errors import InputError
from quakesift.templates.template import Template


def load(database: sqlite3.Connection, signal: SignalTable, after_id: int) -> list[Template]:
    query = "SELECT * FROM templates JOIN sources ON sources.id = source_id WHERE templates.id > ? ORDER BY 1"
    templates = []
    for row in database.execute(query, (after_id,)):
        if (row["rate_hz"], row["low_hz"], row["high_hz"]) != (signal.rate_hz, *signal.band_hz):
            raise InputError(
                f"this project's templates were cut with rate_hz = {row['rate_hz']:g} and band_hz = "
                f"[{row['low_hz']:g}, {row['high_hz']:g}]; restore those, or choose a new [project] directory"
            )
        channels, arrival_of, moveouts = zip(*json.loads(row["windows"]), strict=True)
        templates.append(
            Template(
                TemplateKey(row["id"], row["version"]),
                row["time_ns"],
                rows.source_of(row),
                channels,
                np.array(arrival_of),
                np.array(moveouts),
                np.frombuffer(row["waveforms"], "<f4").reshape(len(channels), -1),
                bool(row["learnt"]),
                row["label"],
                row["magnitude"],
            )
        )
    return templates


def add(database: sqlite3.Connection, template: Template, signal: SignalTable, configuration: str) -> Template:
    """The template, with the key it is stored under."""
    key = TemplateKey(database.execute("SELECT coalesce(max(id), 0) + 1 FROM templates").fetchone()[0])
    windows = zip(template.channels, template.arrival_of.tolist(), template.moveouts.tolist(), strict=True)
    values = {
        "id": key.id,
        "version": key.version,
        "time_ns": template.time_ns,
        "source_id": rows.insert_source(database, template.source),
        "learnt": template.learnt,
        "label": template.label,
        "magnitude": template.magnitude,
        "rate_hz": signal.rate_hz,
        "low_hz": signal.band_hz[0],
        "high_hz": signal.band_hz[1],
        "windows": json.dumps(list(windows)),
        "waveforms": template.waveforms.astype("<f4").tobytes(),
        "configuration": configuration,
    }
    rows.insert(database, "templates", values)
    return replace(template, key=key)
