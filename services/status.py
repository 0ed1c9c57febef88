"""How the services are doing."""

from dataclasses import dataclass


@dataclass
class ServiceStatus:
    error: Exception | None = None  # the last failure, until the service has run for a while again
    restarts: int = 0
