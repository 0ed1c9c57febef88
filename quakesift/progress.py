"""How long work lets its caller show how far it has come."""

from collections.abc import Callable, Iterable
from typing import Any

Progress = Callable[[Iterable[Any], str], Iterable[Any]]
"""Yields the items of a named stage."""


def quietly(items: Iterable[Any], _stage: str) -> Iterable[Any]:
    return items
