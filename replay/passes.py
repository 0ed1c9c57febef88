"""Building the catalogue from the archive: discover, cut templates, match."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from quakesift.catalog.store import Catalogue
from quakesift.detection.engine import Engine, Findings
from quakesift.detection.results import METHODS, Method
from quakesift.errors import InputError
from quakesift.project.assembly import Project
from quakesift.replay.plan import Plan, plan_chunks
from quakesift.templates.learning import Learner
from quakesift.templates.template import Template
from quakesift.timebase import ALL_TIME, Span

Progress = Callable[[Sequence[Any], str], Iterable[Any]]
"""Yields the items of a named stage while showing how far it has come."""

_CANDIDATES_PER_TEMPLATE = 20  # bounds the work when most events are repeats


@dataclass(frozen=True)
class Summary:
    span_ns: Span
    covered_ns: int
    beam_events: int
    match_only_events: int
    edge_events: int
    new_events: int  # the net change
    templates: int
    new_templates: int


def replay(project: Project, wanted_ns: Span = ALL_TIME, progress: Progress = lambda items, _: items) -> Summary:
    """Whatever the catalogue had in the span is replaced, so a second run adds nothing."""
    data_ns = project.archive_spans_ns
    with Catalogue(project.directory) as catalogue:
        library = catalogue.templates(project.config.signal)
        project.require_a_method(len(library))
        engine = project.engine(project.archive)
        plan = plan_chunks(data_ns, wanted_ns, project.timebase, engine.bin, project.lead(library))
        span_ns = project.timebase.to_ns(plan.span)
        templates_before, events_before = len(library), sum(1 for _ in catalogue.events(span_ns))

        run = _Run(project, catalogue, engine, plan, progress)
        if learner := project.learner(engine.feed):
            run.detect("Discovering", library, ("beam",))
            run.learn(learner, library)
            run.detect("Matching", library, ("match",))
        else:
            run.detect("Detecting", library, METHODS)

        covered_ns = run.check_coverage(library)
        events = [(e.beam_score is not None, bool(e.hypocentre.grid_edge)) for e in catalogue.events(span_ns)]
    beam_events = sum(by_beam for by_beam, _ in events)
    return Summary(
        Span(data_ns[0].start, data_ns[-1].stop) & span_ns if wanted_ns == ALL_TIME else span_ns,
        covered_ns,
        beam_events,
        len(events) - beam_events,
        sum(on_edge for _, on_edge in events),
        len(events) - events_before,
        len(library),
        len(library) - templates_before,
    )


@dataclass(frozen=True)
class _Run:
    project: Project
    catalogue: Catalogue
    engine: Engine
    plan: Plan
    progress: Progress

    def detect(self, stage: str, library: list[Template], methods: tuple[Method, ...]) -> None:
        for hole_ns in map(self.project.timebase.to_ns, self.plan.holes):
            self._record(Findings.uncovered(hole_ns, methods))
        for chunk in self.progress(self.plan.chunks, stage):
            self._record(self.engine.detect(chunk, library, methods))

    def learn(self, learner: Learner, library: list[Template]) -> None:
        """The clearest events first, so that each family is represented by its best member."""
        most = _CANDIDATES_PER_TEMPLATE * self.project.config.templates.max_count
        candidates = self.catalogue.clearest_beam_peaks(self.project.timebase.to_ns(self.plan.span), most)
        for detection in self.progress(candidates, "Cutting templates"):
            if template := learner.learn(detection, library):
                with self.catalogue.transaction(self.project.provenance) as transaction:
                    library.append(transaction.add_template(template))

    def check_coverage(self, library: list[Template]) -> int:
        """The time with data, in ns. An error if there was never enough to detect anything."""
        coverage = self.catalogue.coverage(self.project.timebase.to_ns(self.plan.span))
        most = max(part.stations for part in coverage)
        needed = 1 if library else self.project.config.beam.min_stations
        if most < needed:
            raise InputError(
                f"detection needs {needed} station(s) with usable data at once, and there were never more than "
                f"{most}; the warnings above name the channels left out, and why"
            )
        return sum(len(part.span_ns) for part in coverage if part.channels)

    def _record(self, findings: Findings) -> None:
        with self.catalogue.transaction(self.project.provenance) as transaction:
            transaction.record(findings)
            transaction.note(self.project.notices.all())
