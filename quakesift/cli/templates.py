"""`quakesift templates`."""

import logging
from collections import Counter
from pathlib import Path

from quakesift.catalog.external import read_catalogue
from quakesift.catalog.store import Catalogue
from quakesift.cli.terminal import count, say, track
from quakesift.config.loading import load_config
from quakesift.errors import InputError
from quakesift.project.assembly import Project
from quakesift.templates.importing import Refusal, cut_known_events
from quakesift.timebase import iso

log = logging.getLogger(__name__)


def import_catalogue(config: Path, path: Path) -> None:
    project = Project(load_config(config))
    events, incomplete = read_catalogue(path)
    sites = {
        (ns, sensor.site) for channel in project.archive_channels for ns, sensor in project.inventory.sensors(channel)
    }
    left_out = Counter({"no time, epicentre or depth": incomplete})
    with Catalogue(project.directory) as catalogue:
        library = catalogue.templates(project.config.signal)
        known = {(template.time_ns, template.source.hypocentre) for template in library}
        timebase = project.timebase
        keyed = {(timebase.time_ns(timebase.nearest_sample(e.time_ns)), e.hypocentre): e for e in events}
        new = sorted((event for key, event in keyed.items() if key not in known), key=lambda event: event.time_ns)
        left_out["in the library already, or listed twice"] = len(events) - len(new)
        added = 0
        results = cut_known_events(new, sorted(sites), project.model, project.cutter(project.feed(project.archive)))
        for result, _ in zip(results, track(new, "Cutting templates"), strict=True):
            if isinstance(result, Refusal):
                log.debug("no template for the event at %s: %s", iso(result.event.time_ns), result.reason)
                left_out[result.reason] += 1
            else:
                with catalogue.transaction(project.provenance) as transaction:
                    transaction.add_template(result)
                added += 1
    reasons = "".join(f"\n  {count(number, 'event')} left out: {reason}" for reason, number in (+left_out).items())
    if not added and len(new) == len(keyed):
        first_ns, last_ns = project.archive_spans_ns[0].start, project.archive_spans_ns[-1].stop
        raise InputError(
            f"no template could be cut from {path}; the archive runs from {iso(first_ns)} to {iso(last_ns)}{reasons}"
        )
    say(f"Added {count(added, 'template')}; the library has {len(library) + added:,}.{reasons}")
