"""Ctrl-C, SIGTERM and SIGHUP: making them unwind the stack, and taking them at a safe moment."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def terminable() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack too, unless the program has its own plans for them."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    with ExitStack() as handlers:
        for number in _catchable():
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
        for number in _catchable():
            if callable(usual := signal.getsignal(number)):
                handlers.callback(signal.signal, number, usual)
                signal.signal(number, partial(note, usual))
        yield act
    act()


@contextmanager
def signals_held() -> Iterator[None]:
    """Put them off until the block ends: a cluster that has half started cannot be closed.

    New processes inherit the mask, so a terminal's Ctrl-C never reaches them, and it is we who end them.
    """
    caught: list[int] = []
    with ExitStack() as undo:
        for number in _catchable():
            undo.callback(signal.signal, number, signal.signal(number, lambda got, _: caught.append(got)))
        if sys.platform != "win32":
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # starting it later would lift the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if caught:
        signal.raise_signal(caught[0])


def _catchable() -> list[int]:
    """One that is ignored, as under nohup, must stay so: new processes inherit that, but not a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    return [number for number in STOPS if is_main and signal.getsignal(number) != signal.SIG_IGN]
