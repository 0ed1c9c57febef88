"""How long an event takes to reach Kafka, with 261 channels and 1,400 templates, in real time.

The server, the daemon, the broker and the consumer share the machine. The first minutes of data
are sent at once, so that the thresholds are set; the rest come at their natural pace.
"""

import asyncio
import json
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np

from quakesift.catalog.store import Catalogue
from quakesift.config.loading import load_config
from quakesift.demo import synthetic
from quakesift.notices import Notices
from quakesift.project.assembly import Project
from quakesift.replay.playback import Playback
from quakesift.replay.tape import Tape
from quakesift.tables.dates import parse_time
from quakesift.timebase import SECOND_NS
from quakesift.waveforms.archive import Archive

import scenario
from brokers import Broker
from processes import daemon, free_port, live_tables, metric
from timing import hardware

STATIONS, TEMPLATES, FAMILIES = 87, 1400, 10
HEAD_START_S, FIRST_TIMED_S, END_S = 320, 380, 860
GRID = """
[grid]
latitude = [44.5, 45.5]
longitude = [5.8, 7.2]
depth_km = [0, 30]
spacing_km = 1.5
[signal]
rate_hz = 50
band_hz = [1, 12]
[templates]
learn = false
min_snr = 0
"""


class HeadStart(Playback):
    def played_s(self) -> float:
        return played_s + HEAD_START_S if (played_s := super().played_s()) >= 0 else played_s


def fill_library(project: Project) -> int:
    """Beside the true templates, others with their stations and moveouts and random waveforms.

    Returns the engine's look-ahead.
    """
    rng = np.random.default_rng(1)
    with Catalogue(project.directory) as catalogue:
        true = catalogue.library.active(project.config.signal)
        with catalogue.transaction(project.provenance) as transaction:
            for number in range(len(true), TEMPLATES):
                model = true[number % len(true)]
                spectra = np.fft.rfft(model.waveforms)
                shuffled = np.fft.irfft(spectra * np.exp(2j * np.pi * rng.random(spectra.shape)))
                transaction.add_template(replace(model, waveforms=shuffled))
    print(f"  {TEMPLATES} templates of {true[0].waveforms.shape}, {project.geometry.grid.size:,} nodes")
    return project.engine(project.archive).look_ahead(true)


def main(folder: Path) -> None:
    print(f"{3 * STATIONS} channels at 100 Hz; {hardware()}")
    rng, sites = np.random.default_rng(0), synthetic.network(STATIONS, 75.0)
    places = [synthetic.place(*rng.uniform(-45, 45, 2), rng.uniform(5, 15)) for _ in range(FAMILIES)]
    times_s = np.arange(20, END_S - 90, 7.3)
    quakes = [scenario.quake(time_s, 30, i % FAMILIES, places[i % FAMILIES]) for i, time_s in enumerate(times_s)]
    broker, port = Broker(folder), free_port()
    records = scenario.record(quakes, END_S, sites=sites)
    config = scenario.write_project(folder, records, broker.table + live_tables(port), GRID, sites)
    scenario.import_templates(config, quakes[:FAMILIES])
    project = Project(load_config(config))
    look_ahead, timebase = fill_library(project), project.timebase

    tape = Tape(Archive(folder / "waveforms", Notices()))
    playback = HeadStart(tape, speed=1.0)

    async def serve() -> None:
        await (await asyncio.start_server(playback.serve, "127.0.0.1", port)).serve_forever()

    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
    received_s = {}  # on the tape's clock, by event and revision
    with broker.running(), daemon(config) as run:
        consumer = broker.consumer()
        while playback.played_s() < END_S:
            if (record := consumer.poll(0.05)) and not record.error():
                received_s.setdefault(record.value(), playback.played_s())
        consumer.close()
        busy = {stage: metric(config, "stage_seconds_total", stage=stage) for stage in ("store", "beam", "matching")}
        run.stop()

    def needed_arrival_s(origin_ns: int) -> float:
        """When the last channel's record with the last sample that the event's frame needs was sent."""
        frame_stop = (timebase.sample_at(origin_ns) // timebase.frame + 1) * timebase.frame
        return tape.due_s[tape.records["start_ns"] < timebase.time_ns(frame_stop + look_ahead)].max()

    messages = [(json.loads(text), at_s) for text, at_s in received_s.items()]
    origins = [(parse_time(message["time"]), at_s) for message, at_s in messages if message["type"] == "new"]
    timed = [(origin_ns, at_s) for origin_ns, at_s in origins if origin_ns > scenario.at(FIRST_TIMED_S)]
    delays = {
        "from the last sample needed": [at_s - needed_arrival_s(origin_ns) for origin_ns, at_s in timed],
        "from the origin time": [at_s - (origin_ns - scenario.T0) / SECOND_NS for origin_ns, at_s in timed],
    }
    print(f"  {len(origins)} events for {len(quakes)} planted, {len(timed)} timed; seconds of work: {busy}")
    print(f"  look-ahead {look_ahead / timebase.rate_hz:.1f} s")
    for name, values in delays.items():
        print("  {}: median {:.1f} s, 95th percentile {:.1f} s".format(name, *np.percentile(values, [50, 95])))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
