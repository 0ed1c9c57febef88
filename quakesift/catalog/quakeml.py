"""The catalogue as QuakeML 1.2, written event by event."""

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from quakesift.catalog.description import described
from quakesift.catalog.events import Event
from quakesift.timebase import iso

_PREFIX = "smi:local/quakesift"
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
    f'  <eventParameters publicID="{_PREFIX}/catalogue">\n'
)
_TAIL = "  </eventParameters>\n</q:quakeml>\n"
_IN_THE_COMMENT = (
    *("beam_score", "cc", "threshold", "template_id", "template_version", "channels", "grid_edge"),
    *("relative_size", "configuration"),
)


def quakeml(events: Iterable[Event]) -> Iterator[str]:
    yield _HEAD
    for event in events:
        element = _event(event)
        indent(element, level=2)
        yield f"    {tostring(element, encoding='unicode')}\n"
    yield _TAIL


def _event(event: Event) -> Element:
    element, name = Element("event", publicID=f"{_PREFIX}/event/{event.event_id}"), f"{event.event_id}/{event.revision}"
    origin_id = f"{_PREFIX}/origin/{name}"
    _put(element, "preferredOriginID", origin_id)
    _put(element, "type", event.event_type)
    _put(element, "typeCertainty", "suspected" if event.status == "automatic" else "known")
    _put(element, "creationInfo/version", event.revision)
    _origin(SubElement(element, "origin", publicID=origin_id), event)
    for magnitude in event.size.magnitudes:
        child = SubElement(element, "magnitude", publicID=f"{_PREFIX}/magnitude/{name}/{magnitude.type}")
        _put(child, "mag/value", magnitude.value)
        _put(child, "mag/uncertainty", magnitude.error)
        _put(child, "type", magnitude.type)
        _put(child, "originID", origin_id)
        _put(child, "methodID", f"{_PREFIX}/method/{magnitude.method}")
        _put(child, "stationCount", magnitude.stations)
        if magnitude is event.size.preferred:
            _put(element, "preferredMagnitudeID", child.get("publicID"))
    _put(element, "comment/text", f"no magnitude: {event.size.absent}" if event.size.absent else None)
    return element


def _origin(origin: Element, event: Event) -> None:
    place, values = event.hypocentre, described(event)
    _put(origin, "time/value", iso(event.time_ns))
    _put(origin, "latitude/value", round(place.latitude, 6))
    _put(origin, "longitude/value", round(place.longitude, 6))
    _put(origin, "depth/value", _metres(place.depth_km))
    _put(origin, "depth/uncertainty", _metres(place.depth_error_km))
    if place.horizontal_error_km is not None:
        _put(origin, "originUncertainty/horizontalUncertainty", _metres(place.horizontal_error_km))
        _put(origin, "originUncertainty/preferredDescription", "horizontal uncertainty")
    _put(origin, "methodID", f"{_PREFIX}/method/{event.method}")
    _put(origin, "quality/usedStationCount", event.stations)
    _put(origin, "evaluationMode", "automatic")
    _put(origin, "evaluationStatus", "preliminary" if event.status == "automatic" else event.status)
    _put(origin, "comment/text", " ".join(f"{key}={values[key]}" for key in _IN_THE_COMMENT if values[key] is not None))


def _metres(km: float | None) -> float | None:
    return None if km is None else round(1000 * km, 1)


def _put(parent: Element, path: str, value: object) -> None:
    """Nothing, if the value is None."""
    if value is not None:
        for name in path.split("/"):
            child = parent.find(name)
            parent = SubElement(parent, name) if child is None else child
        parent.text = str(value)
