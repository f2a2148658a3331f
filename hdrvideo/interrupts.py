"""Ctrl-C, SIGTERM and SIGHUP: making them unwind the stack, and taking them at a safe moment."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType


@contextmanager
def terminable() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack too, unless the program has its own plans for them."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    with ExitStack() as handlers:
        for number in _signals("SIGTERM", "SIGHUP"):
            if signal.getsignal(number) == signal.SIG_DFL:
                handlers.callback(signal.signal, number, signal.signal(number, leave))
        yield


@contextmanager
def deferred_signals() -> Iterator[Callable[[], None]]:
    """Gives a function that runs the usual handler of a signal that has come. A second one does not wait.

    Python raises their exception in whatever the main thread is running. In a finaliser, or in a callback
    from glfw, it is lost, and a run that has no end of its own would go on for ever.
    """
    pending: list[Callable[[], object]] = []

    def note(usual: Callable[..., object], number: int, frame: FrameType | None) -> None:
        pending.append(partial(usual, number, None))
        if len(pending) > 1:
            usual(number, frame)

    def act() -> None:
        while pending:
            pending.pop()()

    with ExitStack() as handlers:
        for number in _signals("SIGINT", "SIGTERM", "SIGHUP"):
            if callable(usual := signal.getsignal(number)):
                handlers.callback(signal.signal, number, usual)
                signal.signal(number, partial(note, usual))
        yield act
    act()


def _signals(*names: str) -> list[int]:
    """Those that this system has, and none outside the main thread."""
    is_main = threading.current_thread() is threading.main_thread()
    return [getattr(signal, name) for name in names if is_main and hasattr(signal, name)]
