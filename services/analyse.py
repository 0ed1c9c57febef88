"""Keeping the event types and the regions' statistics current."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass

from quakesift.analysis.bulletins import bulletins
from quakesift.analysis.event_types import apply_types, retyped
from quakesift.catalog.store import Catalogue
from quakesift.project.assembly import Project
from quakesift.services.detect import Detect
from quakesift.services.status import Tally
from quakesift.services.threads import piece_by_piece
from quakesift.timebase import seconds_to_ns

_POLL_S = 1.0
_REST = 5  # times the work, so that a large catalogue cannot take the processor from detection


def analyse(project: Project, catalogue: Catalogue, now_ns: int, tally: Tally) -> Iterator[None]:
    """One round, on what has been searched until a time. Yields after each commit."""
    if types := retyped(catalogue.listing(), project.blast_sites):
        with catalogue.transaction(project.provenance) as transaction:
            revisions = apply_types(types, catalogue, transaction)
            transaction.announce(revisions)
        tally.report(revisions)
        yield
    for region, bulletin, details in bulletins(catalogue, project.config.analysis, now_ns):
        with catalogue.transaction(project.provenance):
            catalogue.statistics.put(region, details)
            if [bulletin] != catalogue.history.latest(region):
                catalogue.history.add(region, now_ns, bulletin)
        tally.bulletins[region] = bulletin
        yield


@dataclass
class Analyse:
    """A round is due after each interval of data, and when the feed falls quiet. `catalogue` is its own."""

    project: Project
    catalogue: Catalogue
    detect: Detect
    tally: Tally
    _done: tuple[int, int] | None = None  # the position and the count of revisions when the last round began

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            searched_ns = self.detect.stepper.checkpoint.searched_ns
            if searched_ns and self._is_due(now := (searched_ns.stop, self.tally.events.total())):
                began = time.monotonic()
                rounds = analyse(self.project, self.catalogue, searched_ns.stop, self.tally)
                await piece_by_piece(rounds, lambda: self.tally.timed("analysing"))
                self._done = now
                await asyncio.sleep(_REST * (time.monotonic() - began))

    def _is_due(self, now: tuple[int, int]) -> bool:
        if self._done is None or self.detect.is_quiet():
            return now != self._done
        return now[0] >= self._done[0] + seconds_to_ns(self.project.config.analysis.interval_s)
