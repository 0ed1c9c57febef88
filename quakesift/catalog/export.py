"""The catalogue as CSV and as QuakeML 1.2, written event by event."""

import csv
from collections.abc import Callable, Iterable
from typing import TextIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from quakesift.catalog.events import Event
from quakesift.detection.results import Coverage
from quakesift.timebase import iso

_PREFIX = "smi:local/quakesift"


def _fixed(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:.{decimals}f}"


# New columns go at the end.
_COLUMNS: dict[str, Callable[[Event], object]] = {
    "event_id": lambda event: event.event_id,
    "time": lambda event: iso(event.time_ns),
    "latitude": lambda event: _fixed(event.hypocentre.latitude, 6),
    "longitude": lambda event: _fixed(event.hypocentre.longitude, 6),
    "depth_km": lambda event: _fixed(event.hypocentre.depth_km, 4),
    "magnitude": lambda _: "",
    "method": lambda event: event.method,
    "beam_score": lambda event: _fixed(event.beam_score, 6),
    "cc": lambda event: _fixed(event.cc, 6),
    "threshold": lambda event: _fixed(event.threshold, 4),
    "template_id": lambda event: event.template.id if event.template else "",
    "template_version": lambda event: event.template.version if event.template else "",
    "stations": lambda event: event.stations,
    "channels": lambda event: event.channels,
    "horizontal_error_km": lambda event: _fixed(event.hypocentre.horizontal_error_km, 4),
    "depth_error_km": lambda event: _fixed(event.hypocentre.depth_error_km, 4),
    "grid_edge": lambda event: event.hypocentre.grid_edge,
    "revision": lambda event: event.revision,
    "configuration": lambda event: event.configuration,
}
_NOT_IN_QUAKEML = (
    "beam_score",
    "cc",
    "threshold",
    "template_id",
    "template_version",
    "channels",
    "grid_edge",
)


def write_csv(events: Iterable[Event], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows([value(event) for value in _COLUMNS.values()] for event in events)


def write_coverage(coverage: Iterable[Coverage], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["start", "end", "stations", "channels"])
    writer.writerows([iso(c.span_ns.start), iso(c.span_ns.stop), c.stations, c.channels] for c in coverage)


def write_quakeml(events: Iterable[Event], file: TextIO) -> None:
    file.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
        f'  <eventParameters publicID="{_PREFIX}/catalogue">\n'
    )
    for event in events:
        element = _quakeml_event(event)
        indent(element, level=2)
        file.write(f"    {tostring(element, encoding='unicode')}\n")
    file.write("  </eventParameters>\n</q:quakeml>\n")


def _quakeml_event(event: Event) -> Element:
    place = event.hypocentre
    origin_id = f"{_PREFIX}/origin/{event.event_id}/{event.revision}"
    element = Element("event", publicID=f"{_PREFIX}/event/{event.event_id}")
    _put(element, "preferredOriginID", origin_id)
    _put(element, "creationInfo/version", event.revision)
    origin = SubElement(element, "origin", publicID=origin_id)
    for name in ("time", "latitude", "longitude"):
        _put(origin, f"{name}/value", _COLUMNS[name](event))
    _put(origin, "depth/value", _fixed(1000 * place.depth_km, 1))
    if place.depth_error_km is not None:
        _put(origin, "depth/uncertainty", _fixed(1000 * place.depth_error_km, 1))
    if place.horizontal_error_km is not None:
        _put(origin, "originUncertainty/horizontalUncertainty", _fixed(1000 * place.horizontal_error_km, 1))
        _put(origin, "originUncertainty/preferredDescription", "horizontal uncertainty")
    _put(origin, "methodID", f"{_PREFIX}/method/{event.method}")
    _put(origin, "quality/usedStationCount", event.stations)
    _put(origin, "evaluationMode", "automatic")
    details = {name: _COLUMNS[name](event) for name in (*_NOT_IN_QUAKEML, "configuration")}
    _put(origin, "comment/text", " ".join(f"{name}={value}" for name, value in details.items() if value != ""))
    return element


def _put(parent: Element, path: str, value: object) -> None:
    for name in path.split("/"):
        child = parent.find(name)
        parent = SubElement(parent, name) if child is None else child
    parent.text = str(value)
