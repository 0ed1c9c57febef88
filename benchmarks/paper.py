"""The paper's workload, from miniSEED on disk to catalogue rows, as whole `quakesift replay` commands."""

import shutil
import tempfile
from pathlib import Path

from timing import hardware
from workload import GRID, Workload, found, run


def main(folder: Path) -> None:
    load = Workload(folder).write_waveforms()
    print(f"{3 * load.stations} channels, {load.seconds / 3600:g} h; {hardware()}")
    print(f"  --help: {min(run('--help').seconds for _ in range(5)):.2f} s")
    configs = {"matching": load.project("matching", 1406), "beam": load.project("beam", 0, GRID)}
    configs["both"] = load.project("both", 1406, GRID)
    print(f"  travel times, once: {run('check', configs['beam']).seconds:.0f} s")
    shutil.copytree(folder / "beam" / "cache" / "traveltimes", folder / "both" / "cache" / "traveltimes")
    for name, config in configs.items():
        cost = run("replay", config)
        speed = load.seconds / cost.seconds
        print(
            f"  {name:<10}{speed:6.0f} times real time, {cost.gigabytes:.1f} GB; {found(config, load.quakes)}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
