"""Travel times from every node of the grid to every site, cached on disk."""

import hashlib
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from quakesift.arrays import Floats
from quakesift.cache import replace_file
from quakesift.earth.grid import Grid
from quakesift.earth.models import TravelTimeModel
from quakesift.earth.places import PHASES, Site
from quakesift.errors import InputError
from quakesift.kernels.threads import map_threads

_VERSION = 1
_MAX_BYTES = 8 << 30


def grid_times_s(
    model: TravelTimeModel, model_key: str, grid: Grid, sites: Sequence[Site], cache: Path, workers: int
) -> Floats:
    """[site, phase, node], float32. `model_key` must change whenever the model does."""
    if 8 * len(sites) * grid.size > _MAX_BYTES:
        raise InputError(
            f"travel times from {grid.size:,} nodes to {len(sites)} sites exceed the limit of "
            f"{_MAX_BYTES >> 30} GiB; raise [grid] spacing_km or use fewer stations"
        )
    times = np.empty((len(sites), len(PHASES), grid.size), np.float32)

    def fill(index: int) -> None:
        name = hashlib.sha256(repr((_VERSION, model_key, grid, sites[index])).encode()).hexdigest()[:32]
        stored = cache / f"{name}.npy"
        try:
            times[index] = np.load(stored, allow_pickle=False).reshape(times.shape[1:])
        except (OSError, ValueError, EOFError):
            times[index] = [model.times_s(sites[index], phase, grid.points()).ravel() for phase in PHASES]
            content = io.BytesIO()
            np.save(content, times[index])
            replace_file(stored, content.getvalue())

    map_threads(fill, range(len(sites)), workers)
    return times
