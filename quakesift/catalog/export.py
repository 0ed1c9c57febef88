"""The catalogue as CSV, written line by line."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from quakesift.catalog.description import described
from quakesift.catalog.events import Event
from quakesift.detection.results import Coverage
from quakesift.timebase import iso

# New columns go at the end.
_COLUMNS = (
    *("event_id", "time", "latitude", "longitude", "depth_km", "magnitude"),
    *("magnitude_type", "magnitude_error", "magnitude_stations", "magnitude_method", "magnitude_note"),
    *("ml", "mw", "md", "relative_size", "event_type", "status"),
    *("method", "beam_score", "cc", "threshold", "template_id", "template_version", "stations", "channels"),
    *("located_by", "location_note", "horizontal_error_km", "depth_error_km", "grid_edge", "revision", "configuration"),
)
_DECIMALS = {"latitude": 6, "longitude": 6, "depth_km": 4, "horizontal_error_km": 4, "depth_error_km": 4}


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """None is left blank, and no text can pass for a spreadsheet's formula."""
    line = io.StringIO()
    writer = csv.writer(line, lineterminator="\n")
    for row in chain([header], rows):
        writer.writerow(f"'{v}" if isinstance(v, str) and v.startswith(tuple("=+-@\t\r")) else v for v in row)
        yield line.getvalue()
        line.truncate(line.seek(0))


def events_csv(events: Iterable[Event]) -> Iterator[str]:
    return csv_lines(_COLUMNS, map(_row, events))


def coverage_csv(coverage: Iterable[Coverage]) -> Iterator[str]:
    rows = ([iso(c.span_ns.start), iso(c.span_ns.stop), c.stations, c.channels] for c in coverage)
    return csv_lines(["start", "end", "stations", "channels"], rows)


def _row(event: Event) -> list[object]:
    values = described(event) | {magnitude.type.lower(): magnitude.value for magnitude in event.size.magnitudes}
    values |= {name: round(values[name], places) for name, places in _DECIMALS.items() if values[name] is not None}
    return list(map(values.get, _COLUMNS))
