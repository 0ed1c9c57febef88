"""Timing rivals fairly: in one process, in turn, keeping each one's best."""

import platform
import time
import timeit
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from quakesift.kernels.threads import available_cores, map_threads


def best_seconds(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, run in rivals.items():
            began = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - began)
    for name, seconds in best.items():
        print(f"  {name:<58}{seconds:8.3f} s")
    return best


def matrix_flops() -> float:
    matrix = np.ones((3000, 3000), np.float32)
    return 2 * 3000**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1))


def copy_bytes_per_s() -> float:
    """On all cores, beyond the caches."""
    pairs = np.ones((available_cores(), 2, 1 << 28), np.uint8)
    seconds = min(timeit.repeat(lambda: map_threads(lambda pair: np.copyto(*pair), pairs, len(pairs)), number=1))
    return pairs.nbytes / 2 / seconds


def hardware() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, {available_cores()} cores"
