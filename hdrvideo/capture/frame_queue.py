"""The bounded queue between the cameras' threads and the consumer."""

import math
import threading

from hdrvideo.frame import Bracket, Frame

_PATIENCE_S = 2.0  # how long the picture may stand still before plain frames are shown instead
_WAKE_S = 0.2  # an endless wait would be deaf to Ctrl-C on Windows


class FrameQueue:
    """Keeps only the newest frame of each slot.

    A plain queue that drops its oldest would, for a consumer that takes one whole cycle over a frame,
    give the same slot for ever. So the slot that has waited longest for its turn goes first.
    """

    def __init__(self) -> None:
        self.dropped = 0  # frames that came and were not given out
        self._changed = threading.Condition()
        self._waiting: list[Frame] = []  # oldest first, all of one bracket
        self._bracketed_s = -math.inf
        self._closed = False
        self._error: BaseException | None = None
        self._bracket: Bracket | None = None  # of the last frame given out
        self._given: list[int] = []  # its slots so far, the most recent last

    @property
    def ended(self) -> bool:
        with self._changed:
            return self._closed and not (self._waiting or self._error)

    def put(self, frame: Frame | None) -> None:
        """None counts a frame that was not fit to show. A short break in the bracket is hidden too."""
        with self._changed:
            if frame is None or (not frame.bracket and frame.time_s - self._bracketed_s < _PATIENCE_S):
                self.dropped += 1
                return
            if frame.bracket:
                self._bracketed_s = frame.time_s
            kept = [old for old in self._waiting if old.slot != frame.slot and old.bracket == frame.bracket]
            self.dropped += len(self._waiting) - len(kept)
            self._waiting = [*kept, frame]
            self._changed.notify()

    def close(self, error: BaseException | None = None) -> None:
        """The first call decides whether `get`, once it has given what is waiting, raises or ends."""
        with self._changed:
            if not self._closed:
                self._closed, self._error = True, error
            self._changed.notify_all()

    def get(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame. None if the time runs out, or the queue is closed."""
        with self._changed:
            while not self._changed.wait_for(self._ready, _WAKE_S if timeout_s is None else timeout_s):
                if timeout_s is not None:
                    return None
            if self._waiting:
                return self._take()
            if self._error:
                raise self._error
            return None

    def _ready(self) -> bool:
        return bool(self._waiting) or self._closed

    def _take(self) -> Frame:
        if (bracket := self._waiting[0].bracket) != self._bracket:
            self._bracket, self._given = bracket, []
        frame = min(
            self._waiting,
            key=lambda frame: self._given.index(frame.slot) if frame.slot in self._given else -1,
        )
        older = self._waiting.index(frame)  # these go too, so that time never runs backwards
        self.dropped += older
        del self._waiting[: older + 1]
        self._given = [*(slot for slot in self._given if slot != frame.slot), frame.slot]
        return frame
