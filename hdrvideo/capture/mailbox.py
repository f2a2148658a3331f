"""The bounded queue between the cameras' threads and the consumer."""

import math
import threading

from hdrvideo.frame import Bracket, Frame

_PATIENCE_S = 2.0  # how long the picture may stand still before plain frames are shown instead
_WAKE_S = 0.2  # an endless wait would be deaf to Ctrl-C on Windows


class Mailbox:
    """Keeps only the newest shot of each slot.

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
        self._bracket: Bracket | None = None  # of the last shot given out
        self._given: list[int] = []  # its slots so far, the most recent last

    def put(self, shot: Frame | None) -> None:
        """None counts a frame that was not fit to show. A short break in the bracket is hidden too."""
        with self._changed:
            if shot is None or (not shot.bracket and shot.time_s - self._bracketed_s < _PATIENCE_S):
                self.dropped += 1
                return
            if shot.bracket:
                self._bracketed_s = shot.time_s
            kept = [old for old in self._waiting if old.slot != shot.slot and old.bracket == shot.bracket]
            self.dropped += len(self._waiting) - len(kept)
            self._waiting = [*kept, shot]
            self._changed.notify()

    def close(self, error: BaseException | None = None) -> None:
        """The first call decides whether `get`, once it has given what is waiting, raises or ends."""
        with self._changed:
            if not self._closed:
                self._closed, self._error = True, error
            self._changed.notify_all()

    def get(self, timeout_s: float | None = None) -> Frame | None:
        """The next shot. None if the time runs out, or the mailbox is closed."""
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
        shot = min(
            self._waiting, key=lambda shot: self._given.index(shot.slot) if shot.slot in self._given else -1
        )
        older = self._waiting.index(shot)  # these go too, so that time never runs backwards
        self.dropped += older
        del self._waiting[: older + 1]
        self._given = [*(slot for slot in self._given if slot != shot.slot), shot.slot]
        return shot
