"""Blocking work, kept off the event loop."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


async def in_thread(
    function: Callable[Parameters, Result], *args: Parameters.args, **kwargs: Parameters.kwargs
) -> Result:
    """Like `asyncio.to_thread`, but a cancelled caller waits for the thread, so nothing runs on unseen."""
    work = asyncio.ensure_future(asyncio.to_thread(function, *args, **kwargs))
    try:
        return await asyncio.shield(work)
    except asyncio.CancelledError:
        while not work.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([work])
        work.exception()  # so that it is not logged as never retrieved
        raise


async def piece_by_piece(pieces: Iterator[None], timed: Callable[[], AbstractContextManager[object]]) -> None:
    """Work that yields wherever it may be abandoned."""

    def advance() -> bool:
        with timed():
            return next(pieces, True) is None

    while await in_thread(advance):
        pass
