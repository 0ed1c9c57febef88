"""Templates' spectra, kept between stretches and between calls within a budget of memory."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from quakesift.kernels.stretches import Blocking

Batch = TypeVar("Batch")


class SpectrumCache(Generic[Batch]):
    """Batches are used in turn, so dropping the oldest would always drop the next. The first to fit stay instead.

    Those of other blockings give way.
    """

    def __init__(self, budget_bytes: int) -> None:
        self._room, self._lock = budget_bytes, threading.Lock()
        self._kept: dict[Blocking, dict[int, tuple[Batch, int]]] = {}

    def get(self, blocking: Blocking, number: int, make: Callable[[], tuple[Batch, int]]) -> Batch:
        """`make` returns the batch and its size in bytes."""
        if entry := self._kept.get(blocking, {}).get(number):
            return entry[0]
        batch, size = make()
        with self._lock:
            for other, batches in self._kept.items():
                while other != blocking and batches and size > self._room:
                    self._room += batches.popitem()[1][1]
            if size <= self._room:
                self._room -= size
                self._kept.setdefault(blocking, {})[number] = batch, size
        return batch
