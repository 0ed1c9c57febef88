"""A project's catalogue, or anyone's, for statistics: here an event needs no more than a time."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from quakesift.catalog.events import Event
from quakesift.catalog.external import COLUMNS, TIME_COLUMNS, known_magnitude, read_other_format, time_texts
from quakesift.earth.places import wrapped
from quakesift.errors import InputError
from quakesift.statistics.blasts import BlastSite
from quakesift.statistics.listing import NO_FAMILY, Listing, mapped_km
from quakesift.tables.depths import depths_km
from quakesift.tables.reader import COORDINATES, Aliases, NoHeaderError, Table, read_table
from quakesift.tables.text import decode, read_bytes
from quakesift.timebase import Span

_COLUMNS: Aliases = {
    **COLUMNS,
    "depth_m": (*COLUMNS["depth_m"], "tvdm"),
    "east_m": ("eastingm", "eastm", "xm"),
    "north_m": ("northingm", "northm", "ym"),
    "kind": ("eventtype", "type", "etype"),
    "family": ("templateid", "family", "familyid", "template", "cluster", "clusterid"),
}
_KINDS = {"eq": "earthquake", "ke": "earthquake", "le": "earthquake", "qb": "quarry blast", "ex": "explosion"}
_LONGEST_TEXT = 200


def listing_of(events: Iterable[Event]) -> Listing:
    """An event's family is the template that leads it."""
    rows = [
        (
            e.event_id,
            e.time_ns,
            p.latitude,
            p.longitude,
            p.depth_km,
            math.nan,
            "",
            e.template.id if e.template else NO_FAMILY,
        )
        for e in events
        for p in [e.hypocentre]
    ]
    return _from_columns(*zip(*rows, strict=True)) if rows else _from_columns(*[()] * 8)


def read_listing(path: Path) -> Listing:
    if not (content := read_bytes(path)).strip():
        raise InputError(f"{path} is empty")
    try:
        return _from_table(read_table(path, _COLUMNS, [TIME_COLUMNS], decode(content)))
    except NoHeaderError as not_a_table:
        events = read_other_format(path, content, not_a_table)
    except InputError as bad_table:  # a line with the word "time" in it need not be a header
        try:
            events = read_other_format(path, content, bad_table)
        except InputError:
            raise bad_table from None
    rows = list(filter(None, map(_from_obspy, events)))
    if not rows:
        raise InputError(f"{path} has no event with a time")
    return _from_columns(*zip(*rows, strict=True))


def read_coverage(path: Path) -> list[Span]:
    """Rows with `start` and `end`, less those whose `stations` is zero."""
    aliases = {"start": ("start", "starttime"), "end": ("end", "endtime"), "stations": ("stations",)}
    table = read_table(path, aliases, [["start"], ["end"]])
    spans = map(Span, table.times_ns(table.texts("start")), table.times_ns(table.texts("end")))
    if not (
        covered := [span for span, n in zip(spans, table.numbers("stations", 0, 1e6, 1), strict=True) if span and n]
    ):
        raise InputError(f"{path} covers no time at all")
    return covered


def read_sites(path: Path) -> list[BlastSite]:
    aliases = {"name": ("name", "site"), **COORDINATES, "radius_km": ("radiuskm",)}
    table = read_table(path, aliases, [["latitude"], ["longitude"]])
    places = table.numbers("latitude", -90, 90), table.numbers("longitude", -180, 360)
    return list(map(BlastSite, table.texts("name"), *places, table.numbers("radius_km", 0, 100, 2.0)))


def _from_table(table: Table) -> Listing:
    kinds = (text.lower().replace("_", " ") for text in table.texts("kind"))
    east_km, north_km = (np.array(table.numbers(name, -1e8, 1e8, math.nan)) / 1000 for name in ("east_m", "north_m"))
    listing = _from_columns(
        table.texts("label"),
        table.times_ns(time_texts(table)),
        table.numbers("latitude", -90, 90, math.nan),
        table.numbers("longitude", -180, 360, math.nan),
        depths_km(table, "depth", 100, math.nan),
        list(map(known_magnitude, table.numbers("magnitude", -999, 999, math.nan))),
        [_KINDS.get(kind, kind) for kind in kinds],
        table.texts("family"),
        ordered=False,
    )
    if np.isnan(listing.latitudes).all():
        listing.places_km[:, :2] = np.column_stack([east_km, north_km])
    return listing.in_order()


def _from_obspy(event: Any) -> tuple[object, ...] | None:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    if origin is None or origin.time is None:
        return None
    magnitude = event.preferred_magnitude() or next(iter(event.magnitudes), None)
    place = origin.latitude, origin.longitude, None if origin.depth is None else origin.depth / 1000
    return (
        event.resource_id,
        origin.time.ns,
        *place,
        magnitude.mag if magnitude else None,
        event.event_type or "",
        NO_FAMILY,
    )


def _from_columns(*columns: Sequence[Any], ordered: bool = True) -> Listing:
    """Label, time, latitude, longitude, depth, magnitude, kind and family."""
    latitudes, longitudes, depths, magnitudes = (np.array(column, float) for column in columns[2:6])
    labels, kinds, families = (np.array([str(v)[:_LONGEST_TEXT] for v in columns[i]], str) for i in (0, 6, 7))
    places_km = mapped_km(latitudes, longitudes, depths)
    times_ns = np.array(columns[1], np.int64)
    listing = Listing(labels, times_ns, latitudes, wrapped(longitudes), places_km, magnitudes, kinds, families)
    return listing.in_order() if ordered else listing
