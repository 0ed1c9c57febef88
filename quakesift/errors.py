"""The error that is the user's to mend."""

from collections.abc import Iterable


class InputError(Exception):
    """Bad input or configuration. The message names the cause and the mend; the exit status is 2."""


def some(names: Iterable[str], most: int = 6) -> str:
    """A short, sorted list of names for a message."""
    listed = sorted(set(names))
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
