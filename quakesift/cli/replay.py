"""`quakesift replay`."""

import time
from pathlib import Path

from quakesift.catalog.store import catalogue_path
from quakesift.cli.terminal import count, duration, notice_rows, say, tabulate, track
from quakesift.config.loading import load_config
from quakesift.project.assembly import Project
from quakesift.replay.passes import replay
from quakesift.timebase import SECOND_NS, Span, iso


def run_replay(config: Path, wanted_ns: Span, workers: int | None) -> Project:
    began = time.monotonic()
    project = Project(load_config(config), workers)
    summary = replay(project, wanted_ns, track)
    span_ns, events = summary.span_ns, summary.beam_events + summary.match_only_events
    say(f"Replayed in {duration(time.monotonic() - began)} on the CPU, with {count(project.workers, 'thread')}.")
    tabulate(
        [
            ("Span", f"{iso(span_ns.start)[:19]} to {iso(span_ns.stop)[:19]}"),
            (
                "Usable data",
                f"{duration(summary.covered_ns / SECOND_NS)} ({summary.covered_ns / len(span_ns):.1%})",
            ),
            ("Events", f"{events:,} ({summary.new_events:+,} in this run)"),
            (
                "",
                f"{summary.beam_events:,} found by the beam, {summary.match_only_events:,} by matching alone",
            ),
            *([("", f"{summary.edge_events:,} on the grid's edge")] if summary.edge_events else []),
            ("Templates", f"{summary.templates:,} ({summary.new_templates:+,} in this run)"),
            *notice_rows(project.notices.all()),
            ("Catalogue", catalogue_path(project.directory)),
        ]
    )
    return project
