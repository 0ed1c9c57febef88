"""Keeping noise out of the library and the catalogue, by itself and on an operator's word."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from quakesift.catalog.store import Catalogue
from quakesift.config.loading import load_config
from quakesift.demo import synthetic
from quakesift.templates.classifier import default_classifier

from examples import GLITCHES
from scenario import (
    GRID,
    SITES,
    SOURCES,
    assert_finds,
    changed,
    cli,
    detect,
    import_templates,
    quake,
    read_result,
    record,
    run_replay,
    write_project,
)


def kinds(config):
    rows = json.loads(cli("templates", "list", config, "--all", "--json").output)
    return [(row["kind"], row["state"]) for row in rows]


def test_a_day_of_noise_and_glitches_makes_no_templates_and_next_to_no_events(tmp_path):
    """A thousand glitches and bursts: each on one channel, on one station, or on all at once."""
    rng, sites, times_s = np.random.default_rng(0), SITES[:6], np.arange(4000) / 100 - 2
    shapes = [*GLITCHES.values(), lambda t, rng: rng.standard_normal(t.size) * np.exp(-np.abs(t) / rng.uniform(0.1, 3))]
    records = record([], 86_400, rate_hz=50, sites=sites)
    for _ in range(1000):
        shape = signal.resample_poly(shapes[rng.integers(4)](times_s, rng), 1, 2, padtype="edge")
        first, channel = rng.integers(86_000 * 50), rng.integers(len(records))
        size = 10 ** rng.uniform(3, 5.5) / np.abs(shape).max()
        for one in [records[channel : channel + 1], records[channel // 3 * 3 :][:3], records][rng.integers(3)]:
            scaled = np.rint(size * rng.uniform(0.5, 1) * shape).astype(np.int32)
            one.samples[first : first + shape.size] += scaled
            one.samples[first + shape.size :] += scaled[-1]

    grid = GRID.replace("spacing_km = 1", "spacing_km = 1.5")
    result = detect(tmp_path, records, sites=sites, grid=grid, record_bytes=4096)

    print(f"\na day of noise and glitches: {len(result.events)} events, {len(result.templates)} templates")
    assert sum(len(part.span_ns) for part in result.coverage if part.channels) > 0.99 * 86_400e9
    assert result.templates == []
    assert len(result.events) <= 2


def test_a_fault_that_a_template_mistakes_for_events_becomes_an_anti_template(tmp_path):
    quakes, site = [quake(30, 60), quake(190, 4), quake(350, 6)], SITES[:1]
    times_s = np.arange(60) / 100
    ringing = 3e4 * np.exp(-times_s / 0.07) * np.sin(2 * np.pi * 8 * times_s)

    def ring(samples):
        for second in range(60, 340, 40):
            samples[100 * second :][: ringing.size] += ringing.astype(np.int32)

    records, low = changed(record(quakes, sites=site), ring), "[matching]\nthreshold = 'fixed'\nlevel = 0.25\n"
    config = write_project(tmp_path, records, low + "[curation]\nmax_passes = 1\n", grid="", sites=site)
    import_templates(config, quakes[:1])
    assert len(run_replay(config).events) == len(quakes) + 7

    config.write_text(config.read_text().replace("max_passes = 1", ""))

    assert_finds(run_replay(config).events, quakes)
    assert kinds(config) == [("imported", "active"), ("anti", "active")]


def test_a_loud_earthquake_that_matches_poorly_never_does(tmp_path):
    quakes, site = [quake(30, 60), *(quake(60 + 30 * i, 200, 10 + i, SOURCES[0]) for i in range(10))], SITES[:1]
    settings = "[matching]\nthreshold = 'fixed'\nlevel = 0.25\n[templates]\nmin_probability = 0.999999\n"
    config = write_project(tmp_path, record(quakes, sites=site), settings, grid="", sites=site)
    import_templates(config, quakes[:1])
    assert sum(event.cc < 0.5 for event in run_replay(config).events) >= 5
    assert kinds(config) == [("imported", "active")]


class TestVerdicts:
    EARTHQUAKES = (quake(30, 30), quake(200, 1))
    MACHINE = tuple(quake(second, size, family=1) for second, size in [(60, 30), (100, 20), (150, 1), (250, 25)])

    @pytest.fixture
    def config(self, tmp_path):
        config = write_project(tmp_path, record(self.EARTHQUAKES + self.MACHINE, 300, rate_hz=50))
        assert_finds(run_replay(config).events, self.EARTHQUAKES + self.MACHINE)
        return config

    def test_one_verdict_removes_a_whole_family_and_can_be_taken_back(self, config):
        event_id = read_result(config).events[1].event_id

        assert cli("label", config, "noise", event_id, "--note", "the crusher'); --").status == 0
        assert_finds(run_replay(config).events, self.EARTHQUAKES)
        assert ("anti", "active") in kinds(config)

        assert cli("label", config, "earthquake", event_id).status == 0
        assert_finds(run_replay(config).events, self.EARTHQUAKES + self.MACHINE)
        assert ("anti", "active") not in kinds(config)

    def test_an_unknown_event_is_refused_and_nothing_is_stored(self, config):
        done = cli("label", config, "noise", read_result(config).events[0].event_id, "qs0")
        assert (done.status, "qs0 is not in the catalogue" in done.errors) == (2, True)
        with Catalogue(load_config(config).project.directory) as catalogue:
            assert catalogue.verdicts.within() == []

    def test_training_says_how_many_verdicts_it_needs(self, config):
        cli("label", config, "earthquake", read_result(config).events[0].event_id)
        done = cli("train", config)
        assert (done.status, "needs 8 events of each kind" in done.errors) == (2, True)


def test_training_on_verdicts_teaches_the_gate_a_new_kind_of_noise(tmp_path):
    """Here the loud events are the unwanted ones, as shots would be."""
    quakes = [quake(30 + 20 * i, (8, 3000)[i % 2], 10 + i, SOURCES[i % 3]) for i in range(24)]
    config = write_project(tmp_path, record(quakes, 520, rate_hz=50), "[curation]\nmax_passes = 1\n")
    events = run_replay(config).events
    assert_finds(events, quakes, tolerance_s=0.5)
    for verdict, some in (("earthquake", events[::2]), ("noise", events[1::2])):
        assert cli("label", config, verdict, *(event.event_id for event in some)).status == 0

    trained = cli("train", config)

    assert "Default         3 of 3 earthquakes kept, 0 of 3 noise rejected" in trained.output
    assert "Trained         3 of 3 earthquakes kept, 3 of 3 noise rejected" in trained.output
    later = [replace(q, time_ns=q.time_ns + 3600 * 10**9, family=q.family + 50) for q in quakes[:4]]
    more = synthetic.record(later, SITES, later[0].time_ns - 30 * 10**9, 330, 50, seed=2)
    write_project(tmp_path, more, "[curation]\nmax_passes = 1\n")
    assert_finds(sorted(run_replay(config).templates[24:], key=lambda t: t.time_ns), later[::2])
    assert cli("train", config, "--reset").status == 0
    with Catalogue(load_config(config).project.directory) as catalogue:
        assert catalogue.verdicts.classifier().to_json() == default_classifier().to_json()
