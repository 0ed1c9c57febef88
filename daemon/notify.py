"""Telling systemd how the daemon is doing. Without systemd, all of it does nothing."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, contextlib.suppress(OSError):
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def tick_s() -> float:
    """How often to look at the daemon's health: at least twice within the watchdog's limit."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return min(1.0, int(microseconds) / 2e6 or 1.0) if microseconds.isdigit() else 1.0
