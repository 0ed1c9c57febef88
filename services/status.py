"""What the services report about themselves."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class ServiceStatus:
    error: Exception | None = None  # the last failure, until the service has run for a while again
    restarts: int = 0


@dataclass
class Tally:
    """Totals since the process started."""

    packets: Counter[str] = field(default_factory=Counter)  # by server
    detections: Counter[str] = field(default_factory=Counter)  # by method
    events: Counter[str] = field(default_factory=Counter)  # by kind of change
    stage_s: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.stage_s[stage] += time.perf_counter() - began
