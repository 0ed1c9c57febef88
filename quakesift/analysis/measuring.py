"""Sizing and picking the events that are waiting for it, the same in the daemon and in replay."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from quakesift.catalog.events import Event
from quakesift.catalog.measurements import Request
from quakesift.catalog.store import Catalogue, Provenance, Transaction
from quakesift.config.analysis import MagnitudesTable
from quakesift.detection.results import Detection, TemplateKey
from quakesift.location.picking import TemplatePick, carried_picks, own_picks, template_picks
from quakesift.location.results import Picks
from quakesift.source.amplitudes import family_amplitudes, noise_powers, own_amplitudes, relative_size
from quakesift.source.duration import LONGEST_CODA_S, duration_magnitude
from quakesift.source.local import local_magnitude
from quakesift.source.moment import moment_magnitude_of
from quakesift.source.recording import Recorder, Recording
from quakesift.source.repeaters import signature_of
from quakesift.source.results import Estimate, Measurement, Scale
from quakesift.source.sizing import Calibration, size_of
from quakesift.templates.template import Template
from quakesift.timebase import LATEST_NS, Span, seconds_to_ns

BATCH = 50
LONGEST_READ_NS = seconds_to_ns(LONGEST_CODA_S + 600)  # either side of an origin

_REFERENCES = 9  # a family's earliest, so that its magnitudes soon stop being revised
_KIN_CC = 0.5  # a beam event that matches a template this well is of its family too
_NO_WAVEFORMS = "no waveforms"


@dataclass(frozen=True)
class _Outcome:
    request: Request
    again_at_ns: int | None = None  # if records that it needs are still to come
    leader: Detection | None = None  # None if the event is gone
    read_ns: Span | None = None
    measured: Measurement | None = None  # None if it was not worth trying yet
    picks: Picks = field(default_factory=Picks)


class Measurer:
    def __init__(
        self, catalogue: Catalogue, recorder: Recorder, settings: MagnitudesTable, provenance: Provenance
    ) -> None:
        self._catalogue, self._recorder, self._settings, self._provenance = catalogue, recorder, settings, provenance
        self._centre_hz = math.sqrt(math.prod(provenance.signal.band_hz))
        self._template: Callable[[TemplateKey], Template] = lru_cache(256)(
            lambda key: catalogue.library.version(key, provenance.signal)
        )
        self._template_picks: Callable[[TemplateKey], list[TemplatePick]] = lru_cache(256)(
            lambda key: template_picks(self._template(key), provenance.signal.rate_hz)
        )

    def measure(
        self, requests: Sequence[Request], complete_ns: int = LATEST_NS, early: bool = False, announce: bool = False
    ) -> list[Event]:
        """Commit what comes of some requests, and return the revisions.

        Records are complete until `complete_ns`. An event that needs later ones is put off; if `early`, it is
        also measured for the time being.
        """
        outcomes = [self._examine(request, complete_ns, early) for request in requests]
        with self._catalogue.transaction(self._provenance) as transaction:
            revisions = self._store(outcomes, transaction)
            transaction.announce(revisions if announce else [])
        return revisions

    def _examine(self, request: Request, complete_ns: int, early: bool) -> _Outcome:
        event, members = self._catalogue.event(request.event_id), self._catalogue.members(request.event_id)
        if not event or event.retracted:
            return _Outcome(request)
        if not members:  # only an operator's verdict keeps it
            return _Outcome(request, leader=None, measured=self._catalogue.measurements.of(request.event_id))
        leader, feed = members[0], self._recorder.feed
        ahead_ns = feed.timebase.time_ns(feed.look_ahead + feed.timebase.frame)
        read_ns = self._recorder.needs_ns(leader.time_ns, leader.source)
        read_ns = read_ns.widened(feed.timebase.time_ns(feed.look_back), ahead_ns)
        if read_ns.stop > complete_ns and not early:
            return _Outcome(request, read_ns.stop, leader)
        recording = Recording(self._recorder, leader.time_ns, leader.source)
        if recording.clipped:
            read_ns = Span(read_ns.start, max(read_ns.stop, leader.time_ns + seconds_to_ns(LONGEST_CODA_S) + ahead_ns))
        measured = self._measurement(recording, self._kin(members))
        again_at_ns = read_ns.stop if read_ns.stop > complete_ns else None
        return _Outcome(request, again_at_ns, leader, read_ns, measured, self._picks(recording, leader.template))

    def _picks(self, recording: Recording, key: TemplateKey | None) -> Picks:
        carried = carried_picks(recording, self._template(key), self._template_picks(key)) if key else {}
        return Picks(tuple(pick for _, pick in sorted((own_picks(recording) | carried).items())))

    def _kin(self, members: Sequence[Detection]) -> Detection | None:
        """The match that makes an event one of a family."""
        if members[0].template:
            return members[0]
        near_ns = seconds_to_ns(self._provenance.associator.tolerance_s)
        close = [
            m for m in members if m.template and m.score >= _KIN_CC and abs(m.time_ns - members[0].time_ns) < near_ns
        ]
        return max(close, key=lambda match: (round(match.score, 4), match.template), default=None)

    def _measurement(self, recording: Recording, match: Detection | None) -> Measurement:
        if not recording.paths:
            return Measurement(absent=_NO_WAVEFORMS)
        has_responses = any(map(recording.has_response, recording.paths))
        found: dict[Scale, Estimate | None] = {
            "ML": local_magnitude(recording, self._settings) if has_responses else None,
            "Mw": moment_magnitude_of(recording, self._settings) if has_responses else None,
            "Md": duration_magnitude(recording, self._settings) if recording.clipped else None,
            "size": relative_size(recording),
        }
        estimates = {scale: estimate for scale, estimate in found.items() if estimate}
        if estimates.keys() - {"size"}:
            absent = ""
        elif not noise_powers(recording):
            absent = "clipped, and its coda's end is not on record" if recording.clipped else "no noise window"
        else:
            absent = f"{'too faint' if has_responses else 'no responses'}, and no reference in a family"
        if not (match and match.template):
            return Measurement(estimates, absent)
        template, first = self._template(match.template), self._template(TemplateKey(match.template.id))
        amplitudes = family_amplitudes(recording, template, match.time_ns, self._centre_hz)
        signature = signature_of(recording, first, match.time_ns + first.time_ns - template.time_ns)
        return Measurement(estimates, absent, template.key.id, amplitudes, signature)

    def _store(self, outcomes: Sequence[_Outcome], transaction: Transaction) -> list[Event]:
        """Where a family's references change, all its members' magnitudes do."""
        measurements = self._catalogue.measurements
        before: dict[int, dict[Scale, Calibration]] = {}
        changed: dict[str, Measurement] = {}
        for outcome in outcomes:
            event_id, new = outcome.request.event_id, outcome.measured
            if not measurements.settle(outcome.request, outcome.again_at_ns) or (outcome.leader and not new):
                continue
            old = measurements.of(event_id)
            for family in {one.family for one in (old, new) if one and one.family} - before.keys():
                before[family] = self._calibrations(family)
            if not new:
                measurements.delete(event_id)
            elif outcome.leader and outcome.read_ns and not (old and new.absent == _NO_WAVEFORMS):
                measurements.put(event_id, outcome.leader.time_ns, outcome.read_ns, new, self._provenance.id)
                self._catalogue.picks.put(event_id, outcome.picks)
                changed[event_id] = new
        after = {family: self._calibrations(family) for family in before}
        for family in sorted(family for family in before if before[family] != after[family]):
            changed |= measurements.members(family)
        sizes = {i: size_of(m, after.get(m.family or 0, {}), self._settings.prefer) for i, m in changed.items()}
        return [revision for event_id, size in sizes.items() for revision in transaction.amend(event_id, size=size)]

    def _calibrations(self, family: int) -> dict[Scale, Calibration]:
        scales: tuple[Scale, ...] = ("ML", "Mw", "size")
        references = {scale: self._catalogue.measurements.references(family, scale, _REFERENCES) for scale in scales}
        if (first := self._template(TemplateKey(family))).magnitude is not None:
            amplitudes = own_amplitudes(first, self._recorder, self._centre_hz)
            references["M"] = [Measurement({"M": Estimate(first.magnitude, 0, 0)}, amplitudes=amplitudes)]
        return {scale: Calibration.of(scale, members) for scale, members in references.items() if members}
