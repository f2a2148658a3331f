"""Reading ahead and writing behind: one thread each, joined to the caller by a bounded queue."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

Item = TypeVar("Item")

_PATIENCE_S = 2.0  # for a reader stuck on a device; it is a daemon, so it cannot keep the process alive


@contextmanager
def ahead(items: Iterable[Item], depth: int) -> Iterator[Iterator[Item]]:
    """Iterate in a thread that runs up to `depth` items ahead.

    Its error is raised in the caller after the items that came before it. A generator is closed on leaving.
    """
    channel = _Channel[Item](depth)

    def produce() -> None:
        iterator = iter(items)
        try:
            for item in iterator:
                if not channel.put(item):
                    break
        finally:
            if isinstance(iterator, Generator):
                iterator.close()

    def consume() -> Iterator[Item]:
        yield from channel
        channel.raise_error()

    worker = channel.start(produce, "hdrvideo-ahead")
    try:
        yield consume()
    finally:
        channel.close(discard=True)
        worker.join(_PATIENCE_S)


@contextmanager
def behind(function: Callable[[Item], object], depth: int) -> Iterator[Callable[[Item], None]]:
    """Give a callable that queues up to `depth` items for `function`, which runs in a thread.

    Leaving waits for the queue to empty; leaving by an exception waits only for the item in hand.
    The function's error is raised by the next call, or on leaving.
    """
    channel = _Channel[Item](depth)

    def consume() -> None:
        for item in channel:
            function(item)

    def submit(item: Item) -> None:
        if not channel.put(item):
            channel.raise_error()
            raise RuntimeError("the worker has been closed")

    worker = channel.start(consume, "hdrvideo-behind")
    try:
        yield submit
        channel.close(discard=False)
        channel.finished.wait()  # not join: Ctrl-C in a join marks a running thread as stopped
    finally:
        channel.close(discard=True)
        worker.join()
    channel.raise_error()


class _Channel(Generic[Item]):
    """A bounded queue that either end can close, which wakes the other."""

    def __init__(self, depth: int) -> None:
        self.finished = threading.Event()
        self._depth = max(depth, 1)
        self._items: deque[Item] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._error: BaseException | None = None

    def start(self, work: Callable[[], None], name: str) -> threading.Thread:
        """Run one end in a thread. The channel closes when it ends, however it ends."""

        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._error = error
            finally:
                self.close(discard=False)
                self.finished.set()

        thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), name=name, daemon=True)
        thread.start()
        return thread

    def put(self, item: Item) -> bool:
        """Wait for room. False if the channel has been closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or len(self._items) < self._depth)
            if self._closed:
                return False
            self._items.append(item)
            self._changed.notify_all()
            return True

    def __iter__(self) -> Iterator[Item]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._items)
                if not self._items:
                    return
                item = self._items.popleft()
                self._changed.notify_all()
            yield item

    def close(self, *, discard: bool) -> None:
        with self._changed:
            self._closed = True
            if discard:
                self._items.clear()
            self._changed.notify_all()

    def raise_error(self) -> None:
        if self._error is not None:
            raise self._error
