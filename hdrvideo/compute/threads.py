"""One pool of threads for all CPU kernels."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_CHUNKS_PER_THREAD = 4  # several, so that a thread that shares its core with an encoder takes fewer
_STRIP_PIXELS = 64_000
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

    helpers = [Task(take_turns) for _ in range(min(chunks, thread_count()) - 1)]
    try:
        take_turns()
    finally:  # even after Ctrl-C: the helpers write to memory that the caller is about to free
        for helper in helpers:
            helper.result()


def by_strips(work: Callable[[slice], Result], shape: tuple[int, ...]) -> list[Result]:
    """`work` for each strip of a picture's rows, in parallel. Strips keep temporaries in the cache."""
    rows = max(_STRIP_PIXELS // max(shape[1], 1), 1)
    strips = [slice(top, top + rows) for top in range(0, shape[0], rows)]
    return each_in_parallel(work, strips)


def each_in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    results: dict[int, Result] = {}
    in_parallel(
        lambda start, stop: results.update({i: work(items[i]) for i in range(start, stop)}), len(items)
    )
    return [results[index] for index in range(len(items))]


@contextmanager
def meanwhile(work: Callable[[], Result], then: Callable[[Result], object]) -> Iterator[Callable[[], None]]:
    """Gives a function that starts `work` on a spare core. The result is passed on however the block ends."""
    tasks: list[Task[Result]] = []
    try:
        yield lambda: tasks.append(Task(work))
    finally:
        then(tasks[0].result() if tasks else work())


class Task(Generic[Result]):
    """Work for the pool, or for whoever wants its result before the pool has begun it.

    ThreadPoolExecutor's futures hold the GIL long enough to add 6% to a 1080p frame.
    """

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work, self._unclaimed, self._unfinished = work, threading.Lock(), threading.Lock()
        self._unfinished.acquire()
        self._outcome: list[Result] | BaseException = []
        _pool(os.getpid()).put(self)

    def run_unless_begun(self) -> None:
        if self._unclaimed.acquire(blocking=False):
            try:
                self._outcome = [self._work()]
            except BaseException as error:
                self._outcome = error
            finally:
                self._unfinished.release()

    def result(self) -> Result:
        self.run_unless_begun()
        with self._unfinished:
            if isinstance(self._outcome, BaseException):
                raise self._outcome
        return self._outcome[0]


@cache
def _pool(process: int) -> SimpleQueue[Task[Any]]:
    """Keyed by process, because threads do not survive a fork."""
    tasks = SimpleQueue[Task[Any]]()

    def serve() -> None:
        while True:
            tasks.get().run_unless_begun()

    for _ in range(max(_CORES - 1, 1)):
        threading.Thread(target=serve, name="hdrvideo-kernel", daemon=True).start()
    return tasks
