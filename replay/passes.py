"""Building the catalogue from the archive: discover, then cut, match and curate until the library is stable."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from quakesift.catalog.store import Catalogue
from quakesift.curation.changes import apply, outcome
from quakesift.curation.curator import Curator
from quakesift.curation.learning import Learner
from quakesift.detection.engine import Findings
from quakesift.detection.results import METHODS, Method
from quakesift.errors import InputError
from quakesift.project.assembly import Project
from quakesift.replay.plan import plan_chunks
from quakesift.timebase import ALL_TIME, Span

Progress = Callable[[Iterable[Any], str], Iterable[Any]]
"""Yields the items of a named stage while showing how far it has come."""

_CANDIDATES_PER_TEMPLATE = 20  # bounds the work when most events are repeats


@dataclass(frozen=True)
class Pass:
    changes: Counter[str]  # to the library, before it
    templates: int
    events: int


@dataclass(frozen=True)
class Summary:
    span_ns: Span
    covered_ns: int
    beam_events: int
    match_only_events: int
    edge_events: int
    new_events: int  # the net change
    new_templates: int  # likewise
    passes: list[Pass]
    is_stable: bool  # False if the passes ran out first


def replay(project: Project, wanted_ns: Span = ALL_TIME, progress: Progress = lambda items, _: items) -> Summary:
    """Whatever the catalogue had in the span is replaced, so a second run adds nothing."""
    data_ns = project.archive_spans_ns
    with Catalogue(project.directory) as catalogue:
        run = _Run(project, catalogue, wanted_ns, progress)
        before = run.stocktake(Counter())
        passes = [run.first_pass()]
        covered_ns = run.check_coverage()
        is_stable = not project.config.templates.learn
        while not is_stable and len(passes) < project.config.curation.max_passes:
            passes += filter(None, [further := run.next_pass(len(passes) + 1)])
            is_stable = further is None
        events = [(e.beam_score is not None, bool(e.hypocentre.grid_edge)) for e in catalogue.events(run.span_ns)]
    beam_events = sum(by_beam for by_beam, _ in events)
    return Summary(
        Span(data_ns[0].start, data_ns[-1].stop) & run.span_ns if wanted_ns == ALL_TIME else run.span_ns,
        covered_ns,
        beam_events,
        len(events) - beam_events,
        sum(on_edge for _, on_edge in events),
        len(events) - before.events,
        passes[-1].templates - before.templates,
        passes,
        is_stable,
    )


class _Run:
    def __init__(self, project: Project, catalogue: Catalogue, wanted_ns: Span, progress: Progress) -> None:
        self._project, self._catalogue, self._progress = project, catalogue, progress
        self._library = catalogue.library.active(project.config.signal)
        project.require_a_method(len(self._library))
        self._engine = project.engine(project.archive)
        lead = project.lead(self._library)
        self._plan = plan_chunks(project.archive_spans_ns, wanted_ns, project.timebase, self._engine.bin, lead)
        self.span_ns = project.timebase.to_ns(self._plan.span)
        self._learner = project.learner(catalogue, self._engine.feed)
        self._curator = project.curator(catalogue, self._engine.feed)

    def first_pass(self) -> Pass:
        if not self._learner:
            self._detect("Detecting", METHODS)
            return self.stocktake(Counter())
        self._detect("Discovering", ("beam",))
        changes = self._learn(self._learner)
        self._detect("Matching", ("match",))
        return self.stocktake(changes)

    def next_pass(self, number: int) -> Pass | None:
        """Curate, and search with only the versions that are new. None if the library is stable."""
        scanned = {template.key for template in self._library}
        changes = self._curate(self._curator) if self._curator else Counter()
        changes += self._learn(self._learner) if self._learner else Counter()
        if new := [template for template in self._library if template.key not in scanned]:
            for chunk in self._progress(self._plan.chunks, f"Matching, pass {number}"):
                self._record(self._engine.scan(chunk, new))
        return self.stocktake(changes) if changes else None

    def stocktake(self, changes: Counter[str]) -> Pass:
        return Pass(changes, len(self._library), sum(1 for _ in self._catalogue.events(self.span_ns)))

    def check_coverage(self) -> int:
        """The time with data, in ns. An error if there was never enough to detect anything."""
        coverage = self._catalogue.coverage(self.span_ns)
        most = max(part.stations for part in coverage)
        needed = 1 if self._library else self._project.config.beam.min_stations
        if most < needed:
            raise InputError(
                f"detection needs {needed} station(s) with usable data at once, and there were never more than "
                f"{most}; the warnings above name the channels left out, and why"
            )
        return sum(len(part.span_ns) for part in coverage if part.channels)

    def _detect(self, stage: str, methods: tuple[Method, ...]) -> None:
        for hole_ns in map(self._project.timebase.to_ns, self._plan.holes):
            self._record(Findings.uncovered(hole_ns, methods))
        for chunk in self._progress(self._plan.chunks, stage):
            self._record(self._engine.detect(chunk, self._library, methods))

    def _learn(self, learner: Learner) -> Counter[str]:
        """The clearest events first, so that each family is represented by its best member."""
        provenance, families = self._project.provenance, self._catalogue.families
        most = _CANDIDATES_PER_TEMPLATE * self._project.config.templates.max_count
        candidates = families.candidates(self.span_ns, provenance.id, most) if learner.has_room(self._library) else []
        before = len(self._library)
        for detection in self._progress(candidates, "Cutting templates"):
            if learner.has_room(self._library):
                template = learner.learn(detection, self._library)
                with self._catalogue.transaction(provenance) as transaction:
                    self._library += [transaction.add_template(template)] if template else []
                    families.mark_considered(detection.peak_ns, provenance.id)
        return +Counter(new=len(self._library) - before)

    def _curate(self, curator: Curator) -> Counter[str]:
        """In one transaction, so that a run that is killed and started again takes the same course."""
        steps = curator.round(self._library, self.span_ns, on_trial_ns=self.span_ns)
        changes = list(filter(None, self._progress(steps, "Curating")))
        with self._catalogue.transaction(self._project.provenance) as transaction:
            for change in changes:
                apply(change, self._catalogue.library, transaction)
        self._library = self._catalogue.library.active(self._project.config.signal, self._library)
        return Counter(filter(None, map(outcome, changes)))

    def _record(self, findings: Findings) -> None:
        with self._catalogue.transaction(self._project.provenance) as transaction:
            transaction.record(findings)
            transaction.note(self._project.notices.all())
