"""Whole copies of a catalogue, taken while it is in use."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from quakesift.catalog.schema import stored_format
from quakesift.errors import InputError


def copy_catalogue(source: Path, target: Path) -> None:
    """The catalogue as of one moment, checked. The target appears only once it is whole."""
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=ro", uri=True, timeout=60)) as original,
            closing(sqlite3.connect(partial)) as copy,
        ):
            if not stored_format(original, source):
                raise InputError(f"{source} holds no catalogue")
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # so that it is a single file
            if (verdict := copy.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
                raise InputError(f"{source} is damaged: {verdict}")
        partial.replace(target)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        raise InputError(f"{source} is not a sound catalogue: {error}") from error
    finally:
        partial.unlink(missing_ok=True)
