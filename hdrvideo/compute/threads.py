"""One pool of threads for all CPU kernels."""

import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_CHUNKS_PER_THREAD = 4  # several, so that a thread that shares its core with an encoder takes fewer
_limit = ContextVar("threads", default=_CORES)


def thread_count() -> int:
    return _limit.get()


@contextmanager
def serial() -> Iterator[None]:
    """Run the kernels that this thread starts on this thread alone."""
    token = _limit.set(1)
    try:
        yield
    finally:
        _limit.reset(token)


def in_parallel(work: Callable[[int, int], object], count: int, grain: int = 1) -> None:
    """Call `work(start, stop)` on ranges that cover `range(count)`, each of at least `grain` items."""
    chunks = min(count // max(grain, 1), thread_count() * _CHUNKS_PER_THREAD)
    if chunks <= 1 or thread_count() == 1:
        work(0, count)
        return
    turns = itertools.count()

    def take_turns() -> None:
        while (turn := next(turns)) < chunks:
            work(count * turn // chunks, count * (turn + 1) // chunks)

    helpers = [_pool(os.getpid()).submit(take_turns) for _ in range(min(chunks, thread_count()) - 1)]
    try:
        take_turns()
    finally:  # even after Ctrl-C: the helpers write to memory that the caller is about to free
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@contextmanager
def meanwhile(work: Callable[[], Result], then: Callable[[Result], object]) -> Iterator[None]:
    """Do `work` on a spare core during the block, and pass on its result however the block ends."""
    future = _pool(os.getpid()).submit(work)
    try:
        yield
    finally:
        then(work() if future.cancel() else future.result())


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(max(_CORES - 1, 1), thread_name_prefix="hdrvideo-kernel")
