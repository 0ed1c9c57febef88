"""The catalogue's tables, and the steps that bring an older file up to date."""

import sqlite3
from pathlib import Path

from quakesift.errors import InputError

_APPLICATION_ID = int.from_bytes(b"QKSF")

# Step n turns format n into format n + 1. A released step never changes.
_MIGRATIONS = (
    """
    CREATE TABLE configurations (id TEXT PRIMARY KEY, settings TEXT NOT NULL);

    CREATE TABLE sources (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        latitude REAL NOT NULL, longitude REAL NOT NULL, depth_km REAL NOT NULL,
        horizontal_error_km REAL, depth_error_km REAL, grid_edge TEXT NOT NULL,
        arrivals TEXT NOT NULL, longest_delay_s REAL NOT NULL
    );
    CREATE INDEX sources_by_delay ON sources (longest_delay_s);

    CREATE TABLE templates (
        id INTEGER NOT NULL, version INTEGER NOT NULL,
        time_ns INTEGER NOT NULL, source_id INTEGER NOT NULL REFERENCES sources,
        kind TEXT NOT NULL, label TEXT NOT NULL, magnitude REAL,
        stack_method TEXT, members_ns TEXT, gain REAL,
        rate_hz REAL NOT NULL, low_hz REAL NOT NULL, high_hz REAL NOT NULL,
        configuration TEXT NOT NULL REFERENCES configurations,
        windows TEXT NOT NULL, waveforms BLOB NOT NULL, mean_waveforms BLOB,
        PRIMARY KEY (id, version)
    );
    CREATE INDEX templates_by_time ON templates (time_ns);

    CREATE TABLE library (
        id INTEGER PRIMARY KEY, version INTEGER NOT NULL, serial INTEGER NOT NULL UNIQUE,
        retired TEXT, merged_into INTEGER REFERENCES library,
        compared INTEGER NOT NULL DEFAULT 0, tried_matches INTEGER NOT NULL DEFAULT 0,
        FOREIGN KEY (id, version) REFERENCES templates
    );
    CREATE TABLE backlog (
        template_id INTEGER NOT NULL REFERENCES library, start_ns INTEGER NOT NULL, stop_ns INTEGER NOT NULL,
        PRIMARY KEY (template_id, start_ns)
    );
    CREATE TABLE considered (peak_ns INTEGER PRIMARY KEY, configuration TEXT NOT NULL);

    CREATE TABLE verdicts (
        event_id TEXT PRIMARY KEY, verdict TEXT NOT NULL, note TEXT NOT NULL,
        time_ns INTEGER NOT NULL, source_id INTEGER NOT NULL REFERENCES sources, features TEXT
    );
    CREATE TABLE classifiers (id INTEGER PRIMARY KEY, model TEXT NOT NULL);

    CREATE TABLE detections (
        id INTEGER PRIMARY KEY,
        method TEXT NOT NULL, time_ns INTEGER NOT NULL, peak_ns INTEGER NOT NULL,
        source_id INTEGER NOT NULL, template_id INTEGER, template_version INTEGER, anti INTEGER NOT NULL,
        score REAL NOT NULL, threshold REAL NOT NULL, evidence BLOB NOT NULL,
        stations INTEGER NOT NULL, channels INTEGER NOT NULL,
        configuration TEXT NOT NULL REFERENCES configurations,
        event_id TEXT, leads INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX detections_by_time ON detections (time_ns);
    CREATE INDEX detections_by_peak ON detections (method, peak_ns);
    CREATE INDEX detections_by_event ON detections (event_id);
    CREATE INDEX detections_by_template ON detections (template_id, time_ns) WHERE template_id IS NOT NULL;

    CREATE TABLE revisions (
        event_id TEXT NOT NULL, revision INTEGER NOT NULL,
        latest INTEGER NOT NULL, retracted INTEGER NOT NULL,
        time_ns INTEGER NOT NULL, detected_ns INTEGER NOT NULL,
        latitude REAL NOT NULL, longitude REAL NOT NULL, depth_km REAL NOT NULL,
        horizontal_error_km REAL, depth_error_km REAL, grid_edge TEXT NOT NULL,
        template_id INTEGER, template_version INTEGER,
        threshold REAL NOT NULL, beam_score REAL, cc REAL,
        stations INTEGER NOT NULL, channels INTEGER NOT NULL,
        configuration TEXT NOT NULL REFERENCES configurations,
        magnitude REAL, magnitude_type TEXT, size TEXT NOT NULL,
        event_type TEXT NOT NULL, status TEXT NOT NULL, located_by TEXT NOT NULL, location_note TEXT NOT NULL,
        PRIMARY KEY (event_id, revision)
    );
    CREATE INDEX revisions_by_detection ON revisions (detected_ns) WHERE latest;
    CREATE INDEX revisions_by_time ON revisions (
        time_ns, event_id, retracted, latitude, longitude, depth_km, magnitude, magnitude_type,
        event_type, status, template_id, latest
    ) WHERE latest;
    CREATE VIEW events AS SELECT * FROM revisions WHERE latest AND NOT retracted;

    CREATE TABLE unmeasured (
        position INTEGER PRIMARY KEY AUTOINCREMENT, event_id TEXT NOT NULL UNIQUE, due_ns INTEGER NOT NULL
    );
    CREATE TABLE measurements (
        event_id TEXT PRIMARY KEY, detected_ns INTEGER NOT NULL, start_ns INTEGER NOT NULL, stop_ns INTEGER NOT NULL,
        template_id INTEGER, solid TEXT NOT NULL, signed INTEGER NOT NULL,
        configuration TEXT NOT NULL REFERENCES configurations, body TEXT NOT NULL
    );
    CREATE INDEX measurements_by_family ON measurements (template_id, detected_ns, solid, signed);

    CREATE TABLE results (kind TEXT NOT NULL, subject TEXT NOT NULL, body TEXT NOT NULL, PRIMARY KEY (kind, subject));

    CREATE TABLE bulletins (
        position INTEGER PRIMARY KEY AUTOINCREMENT, region TEXT NOT NULL, time_ns INTEGER NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX bulletins_by_region ON bulletins (region);

    CREATE TABLE coverage (
        start_ns INTEGER PRIMARY KEY, stop_ns INTEGER NOT NULL,
        stations INTEGER NOT NULL, channels INTEGER NOT NULL
    );

    CREATE TABLE notices (
        fault TEXT NOT NULL, subject TEXT NOT NULL, message TEXT NOT NULL, count INTEGER NOT NULL,
        PRIMARY KEY (fault, subject)
    );

    CREATE TABLE outbox (
        position INTEGER PRIMARY KEY AUTOINCREMENT, event_id TEXT NOT NULL, revision INTEGER NOT NULL,
        UNIQUE (event_id, revision), FOREIGN KEY (event_id, revision) REFERENCES revisions
    );
    CREATE TABLE deliveries (topic TEXT PRIMARY KEY, position INTEGER NOT NULL);

    CREATE TABLE checkpoints (name TEXT PRIMARY KEY, state TEXT NOT NULL)
    """,
)
FORMAT = len(_MIGRATIONS)


def connect(path: Path) -> sqlite3.Connection:
    """Open a catalogue, creating or upgrading it. Transactions are the caller's to begin."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=60, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot open {path}: {error}; check [project] directory") from error
    try:
        if stored_format(database, path) < FORMAT:
            _upgrade(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA foreign_keys = ON")
    except BaseException as error:
        database.close()
        if isinstance(error, sqlite3.DatabaseError):
            raise InputError(f"cannot open {path} as a catalogue: {error}") from error
        raise
    database.row_factory = sqlite3.Row
    return database


def stored_format(database: sqlite3.Connection, path: Path) -> int:
    owner, version, tables = database.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and owner != _APPLICATION_ID:
        raise InputError(f"{path} is some other program's database; choose another [project] directory")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads up to {FORMAT}; upgrade Quakesift")
    return int(version)


def _upgrade(database: sqlite3.Connection, path: Path) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")
        for step in _MIGRATIONS[stored_format(database, path) :]:  # another process may have got here first
            for statement in step.split(";"):
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT}")
