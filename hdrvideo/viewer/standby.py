"""Keeping a live source running while the display holds up the main thread."""

import math
import threading
import time
from collections.abc import Callable

_GRACE_S = 0.03  # a frame or so: the camera's queue covers a shorter wait


class Standby:
    """Calls `work` again and again in another thread, but only while its maker lingers inside `with`.

    Windows and macOS do not return from polling events while a window is dragged, and a swap waits for a
    compositor that has stopped. What `work` raises is raised on leaving.
    """

    def __init__(self, work: Callable[[], object]) -> None:
        self._work, self._entered_s = work, math.inf
        self._error: BaseException | None = None
        self._closed, self._turn = threading.Event(), threading.Lock()
        self._turn.acquire()
        threading.Thread(target=self._stand_by, name="hdrvideo-standby", daemon=True).start()

    def __enter__(self) -> None:
        self._entered_s = time.monotonic()
        self._turn.release()

    def __exit__(self, *_: object) -> None:
        self._entered_s = math.inf
        self._turn.acquire()
        if self._error:
            raise self._error

    def close(self) -> None:
        self._closed.set()

    @property
    def _is_needed(self) -> bool:
        return time.monotonic() - self._entered_s > _GRACE_S and not self._error

    def _stand_by(self) -> None:
        while not self._closed.wait(0 if self._is_needed else _GRACE_S / 2):
            if self._is_needed and self._turn.acquire(blocking=False):
                try:
                    self._work()
                except BaseException as error:
                    self._error = error
                finally:
                    self._turn.release()
