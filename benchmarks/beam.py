"""`network_response` against beampower, on a regular grid under 20 stations, with P and S."""

from functools import partial

import beampower
import numpy as np

import quakesift
from quakesift.kernels.threads import available_cores

from timing import best_seconds, hardware

RATE_HZ, STATIONS, SAMPLES = 50, 20, 15_000


def main() -> None:
    rng = np.random.default_rng(0)
    nodes_km = np.mgrid[:40, :40, :15].reshape(3, -1).T
    stations_km = rng.uniform(0, 40, (STATIONS, 3)) * [1, 1, 0]
    distances_km = np.linalg.norm(nodes_km[:, None] - stations_km, axis=2)
    delays = np.rint(RATE_HZ * distances_km[..., None] / [6.0, 3.5]).astype(np.int32)
    features = rng.random((STATIONS, 2, SAMPLES), np.float32)

    ours = partial(quakesift.network_response, features.reshape(-1, SAMPLES), delays.reshape(len(delays), -1))
    theirs = partial(
        beampower.beamform,
        features,
        delays,
        np.tile(np.eye(2, dtype=np.float32), (STATIONS, 1, 1)),
        np.ones(delays.shape[:2], np.float32),
        num_threads=available_cores(),
    )

    print(f"{len(delays)} nodes x {2 * STATIONS} rows x {SAMPLES} samples; {hardware()}")
    inside = slice(SAMPLES - delays.max() - 1)
    print(f"  largest difference {np.abs(ours()[0][inside] - theirs()[0][inside]).max():.1e}")
    seconds = best_seconds({"beampower": theirs, "Quakesift": ours}, rounds=3)
    print(f"  {delays.size * SAMPLES / seconds['Quakesift'] / 1e9:.0f} G additions/s")
    print(f"  ratio: {seconds['beampower'] / seconds['Quakesift']:.1f}")


if __name__ == "__main__":
    main()
