"""The state of each region: its rate against the background, its clustering, its b-value."""

import json
from collections.abc import Iterator

import numpy as np

from quakesift.analysis.repeating import repeaters
from quakesift.arrays import Bools
from quakesift.catalog.store import Catalogue
from quakesift.config.analysis import WHOLE, AnalysisTable, Region
from quakesift.earth.places import wrapped
from quakesift.statistics.clustering import measure
from quakesift.statistics.listing import Listing
from quakesift.statistics.observed import Observed, working_spans
from quakesift.statistics.rates import rate_change
from quakesift.statistics.report import Options, Report, described, earthquakes, report
from quakesift.timebase import DAY_NS, EARLIEST_NS, Span, iso

SCHEMA_VERSION = 1

_MOST_LISTED = 2000  # families and sequences in the details, the largest first


def in_region(listing: Listing, region: Region) -> Bools:
    longitudes = wrapped(listing.longitudes, sum(region.longitude) / 2)
    columns = (
        (listing.latitudes, region.latitude),
        (longitudes, region.longitude),
        (listing.places_km[:, 2], region.depth_km),
    )
    return np.asarray(np.all([(low <= values) & (values <= high) for values, (low, high) in columns], axis=0))


def by_region(listing: Listing, settings: AnalysisTable) -> Iterator[tuple[str, Listing]]:
    yield WHOLE, listing
    yield from ((region.name, listing[in_region(listing, region)]) for region in settings.regions)


def project_report(catalogue: Catalogue, listing: Listing, covered_ns: list[Span] | None, options: Options) -> Report:
    """With what only a project can tell."""
    used = listing[earthquakes(listing, options)[1]]
    return report(listing, covered_ns, options) | {"repeaters": repeaters(catalogue, used)}


def bulletins(catalogue: Catalogue, settings: AnalysisTable, now_ns: int) -> Iterator[tuple[str, Report, Report]]:
    """Each region's name, its bulletin at a time, and the statistics of its whole past."""
    past_ns, options = Span(EARLIEST_NS, now_ns), Options(window_s=settings.window_days * 86_400)
    covered_ns = working_spans(catalogue.coverage(past_ns))
    for name, listing in by_region(catalogue.listing(past_ns), settings):
        whole = project_report(catalogue, listing, covered_ns, options)
        times_ns = listing.times_ns[earthquakes(listing, options)[1]]
        observed = Observed(covered_ns or [Span(now_ns, now_ns + 1)])
        times_s = observed.seconds(times_ns[observed.covers(times_ns)])
        window_s = min(options.window_s, observed.duration_s)
        since_s = observed.duration_s - window_s
        recent_ns = Span(now_ns - round(settings.recent_hours * DAY_NS / 24), now_ns)
        background_ns = Span(recent_ns.start - round(settings.background_days * DAY_NS), recent_ns.start)
        bulletin = {
            "schema_version": SCHEMA_VERSION,
            "region": name,
            "time": iso(now_ns),
            **{key: whole[key] for key in ("events", "mc", "b_value", "b_error", "b_positive", "migration")},
            "rate": vars(rate_change(times_ns, covered_ns, recent_ns, background_ns)),
            "clustering": described(measure(times_s[times_s >= since_s] - since_s, window_s)),
            "clustered_families": sum(bool(family["clustered"]) for family in whole["families"]),
            "repeater_sequences": len(whole["repeaters"]),
        }
        whole["families"] = sorted(whole["families"], key=lambda family: -family["events"])[:_MOST_LISTED]
        yield name, _plain(bulletin), whole | {"repeaters": whole["repeaters"][:_MOST_LISTED], "time": iso(now_ns)}


def _plain(figures: Report) -> Report:
    """As it will read back from storage."""
    plain: Report = json.loads(json.dumps(figures, allow_nan=False))
    return plain
