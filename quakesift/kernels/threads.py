"""Spreading kernel calls over the processor's cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_HELPERS = ThreadPoolExecutor(1024, "kernel")  # started only when none is idle


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(function: Callable[[Item], Result], items: Iterable[Item], workers: int) -> list[Result]:
    """`function` of every item, in order. The caller works too, so calls may nest."""
    jobs = deque(enumerate(items))
    results: dict[int, Result] = {}

    def work() -> None:
        while True:
            try:
                index, job = jobs.popleft()
            except IndexError:
                return
            try:
                results[index] = function(job)
            except BaseException:
                jobs.clear()
                raise

    helpers = [_HELPERS.submit(work) for _ in range(min(workers, len(jobs)) - 1)]
    try:
        work()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(results))]
