"""Cuts a run into blocks of samples, and runs them on threads."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import numpy as np

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class SampleBlock(NamedTuple):
    start: int
    size: int


def plan(total: int, usual: int, largest: int) -> Iterator[SampleBlock]:
    """Blocks end at 10³, 10⁴, … and grow as the run does. They do not depend on where or how they will run."""
    start, decade = 0, 1000
    while start < total:
        size = min(usual * max(start // (32 * usual), 1), largest, decade - start, total - start)
        yield SampleBlock(start, size)
        start += size
        decade *= 10 if start == decade else 1


def passes_a_decade(before: int, after: int) -> bool:
    """Whether a count of samples has just reached 10³, 10⁴, …"""
    return len(str(after)) > max(len(str(before)), 3)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def keep_freed_memory() -> None:
    """Halves the time of a long run under glibc, which otherwise hands each freed array back to the system.

    Freeing one large, untouched array raises the size from which it does so. Elsewhere this does nothing.
    """
    np.empty(30_000_000, dtype=np.uint8)


def in_order(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Generator[Outcome, None, None]:
    """Outcomes in the order of their tasks, with only a few tasks started ahead of the one awaited."""
    waiting = iter(tasks)
    first = list(islice(waiting, 2))
    waiting = chain(first, waiting)
    if workers == 1 or len(first) < 2:
        yield from map(function, waiting)
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    try:
        running = deque(pool.submit(function, task) for task in islice(waiting, 2 * workers))
        while running:
            outcome = running.popleft().result()
            running.extend(pool.submit(function, task) for task in islice(waiting, 1))
            yield outcome
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
