"""Ctrl-C and its like, taken between frames.

Python raises their exception in whatever the main thread is running. In a finaliser, or in a callback
from glfw, it is lost, and a run that has no end of its own would go on for ever.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")


@contextmanager
def deferred_signals() -> Iterator[Callable[[], None]]:
    """Gives a function that runs the usual handler of a signal that has come. A second one does not wait."""
    pending: list[Callable[[], object]] = []

    def note(usual: Callable[..., object], number: int, frame: FrameType | None) -> None:
        pending.append(partial(usual, number, None))
        if len(pending) > 1:
            usual(number, frame)

    def act() -> None:
        while pending:
            pending.pop()()

    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                if callable(usual := signal.getsignal(number)):
                    handlers.callback(signal.signal, number, usual)
                    signal.signal(number, partial(note, usual))
        yield act
    act()
