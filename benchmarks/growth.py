"""How a replay's time and memory grow with ten times the duration, the templates or the stations."""

import tempfile
from pathlib import Path

from timing import hardware
from workload import GRID, Workload, found, run

COARSE_GRID = GRID.replace("spacing_km = 1", "spacing_km = 4")
STATIONS, HOURS, TEMPLATES = 9, 2, 100


def main(folder: Path) -> None:
    print(f"{STATIONS} stations, {HOURS} h, {TEMPLATES} templates and 100,000 nodes; {hardware()}")
    base = Workload(folder / "base", STATIONS, 3600 * HOURS).write_waveforms()
    longer = Workload(folder / "longer", STATIONS, 36_000 * HOURS).write_waveforms()
    wider = Workload(folder / "wider", 10 * STATIONS, 3600 * HOURS).write_waveforms()
    run("replay", base.project("warm", 12, COARSE_GRID), "--end", "2024-03-02")
    first = None
    for name, load, config in [
        ("as above", base, base.project("base", TEMPLATES, COARSE_GRID)),
        ("ten times the duration", longer, longer.project("run", TEMPLATES, COARSE_GRID)),
        ("ten times the templates", base, base.project("more", 10 * TEMPLATES, COARSE_GRID)),
        ("ten times the stations", wider, wider.project("run", TEMPLATES, COARSE_GRID)),
        ("30,000 of 2 s, no grid", base, base.project("short", 30_000, length_s=2)),
    ]:
        cost = run("replay", config)
        first = first or cost
        row = f"  {name:<26}{cost.seconds:5.0f} s ({cost.seconds / first.seconds:.1f} times), {cost.gigabytes:.2f} GB"
        print(f"{row}; {found(config, load.quakes)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
