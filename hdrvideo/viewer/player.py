"""A file at its own pace, with pause, step and seek."""

import time
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from hdrvideo.colour.signals import SDR8
from hdrvideo.compute import Array, Kernel
from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.moment import Moment
from hdrvideo.media.encoding import Encoding
from hdrvideo.viewer.reels import Cel, Expanding, Reel
from hdrvideo.viewer.show import WAIT_S, Actions, Facts, Show, clock_label

_SEEK_S = 5
_SPEEDS = (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
_MOST_SKIPPED = 3  # in a row; a machine that is slower still plays slowly
_SLACK = Fraction(1, 100_000)  # times that have been floats are not exact


class Player(Show):
    """It stops on the last frame. Close it."""

    def __init__(self, kernel: Kernel, reel: Reel, clock: Callable[[], float] = time.monotonic) -> None:
        self.kernel, self.finisher = kernel, reel.recipe.finisher(kernel, Encoding.peak_nits)
        self._reel, self._source, self._clock = reel, reel.recipe.source, clock
        self.pixel_aspect, self.expands = float(self._source.pixel_aspect), isinstance(reel, Expanding)
        self.time, self.speed, self.paused, self.ended = Fraction(0), 1.0, False, False
        self._cels = reel.cels(kernel, Fraction(0))
        self._next: Cel | None = None
        self._wanted: Fraction | None = Fraction(0)  # a time to go to
        self._steps = 0  # forward, still to be made
        self._zero_s = 0.0  # when by the clock the file's time 0 is, at the present speed
        self._radiance: Array | None = None

    def advance(self) -> Moment | None:
        if self._wanted is not None:
            wanted, self._wanted = self._wanted, None
            return self._jump(self._found(wanted))
        if self._steps:
            self._steps -= 1
            return self._jump(cel) if (cel := self._take()) else None
        early_s = WAIT_S if self.paused or not (cel := self._peek()) else -self._lateness_s(cel)
        if early_s > 0:
            time.sleep(min(early_s, WAIT_S))
            return None
        return self._play()

    def actions(self) -> Actions:
        own: Actions = {"pause": self._pause, "step": self._step, "seek": self._seek, "speed": self._speed}
        remaking = {name: self._then_remake(action) for name, action in self._reel.actions().items()}
        return remaking if self._source.is_still else own | remaking

    def facts(self) -> Facts:
        if self._source.is_still:
            return self._reel.facts()
        times = [self.time, self._source.duration] if self._source.duration else [self.time]
        position = " of ".join(f"{clock_label(float(time))}.{int(time % 1 * 100):02}" for time in times)
        return [("Time", position + f", at {self.speed:g}x" * (self.speed != 1)), *self._reel.facts()]

    @property
    def badge(self) -> str:
        return "" if self._source.is_still else "End" if self.ended else "Paused" if self.paused else ""

    def close(self) -> None:
        self._cels.close()

    def _play(self) -> Moment:
        """A cel is spoilt by asking for the next, so lateness is judged by the usual interval."""
        interval_s = 1 / float(self._source.rate) / self.speed
        cel = self._take()
        assert cel is not None
        for _ in range(_MOST_SKIPPED):
            if self._lateness_s(cel) < interval_s or not (later := self._take()):
                return self._developed(cel)
            cel = later
        return self._jump(cel)

    def _jump(self, cel: Cel) -> Moment:
        moment = self._developed(cel)
        self._set_clock()
        return moment

    def _developed(self, cel: Cel) -> Moment:
        self.time = cel.time
        if cel.plain:
            return Moment(self.kernel.run(cel.picture, dtype=np.uint8))
        fitting = self._radiance if self._radiance and self._radiance.size == cel.picture.size else None
        radiance = self._radiance = self.kernel.run(cel.picture, fitting)
        self._reel.meter(self.finisher, radiance, None if self._source.is_still else float(cel.time))
        return Moment(self.finisher.render(radiance, SDR8), radiance, cel.exposures, cel.expanded)

    def _found(self, wanted: Fraction) -> Cel:
        """The first frame from a time on, or else the last. Reading starts earlier, to give it context."""
        self._cels.close()
        start = self._source.time_before(wanted, self._reel.recipe.context_frames + 1)
        self._cels, self._next, self.ended = self._reel.cels(self.kernel, start), None, False
        if (cel := self._take()) is None:
            raise HdrVideoError(f"cannot play {self._source.path}: no frame of it can be read")
        while cel.time < wanted - _SLACK and (later := self._take()):
            cel = later
        return cel

    def _peek(self) -> Cel | None:
        self._next = self._next or next(self._cels, None)
        if self._next is None:
            self.paused = self.ended = True
        return self._next

    def _take(self) -> Cel | None:
        cel, self._next = self._peek(), None
        return cel

    def _lateness_s(self, cel: Cel) -> float:
        return self._clock() - self._zero_s - float(cel.time) / self.speed

    def _set_clock(self) -> None:
        self._zero_s = self._clock() - float(self.time) / self.speed

    @property
    def _heading(self) -> Fraction:
        """So that keys pressed in a burst add up."""
        return self.time if self._wanted is None else self._wanted

    def _pause(self, _: int) -> None:
        if self.ended:
            self._wanted = Fraction(0)
        self.paused = not self.paused
        self._set_clock()

    def _step(self, direction: int) -> None:
        self.paused = True
        if direction > 0:
            self._steps += 1
            return
        end = self._heading - _SLACK
        earlier = self._source.frames(self._source.time_before(end, 1), end)
        self._wanted = max((frame.time for frame in earlier), default=Fraction(0))

    def _seek(self, direction: int) -> str:
        wanted = max(self._heading + direction * _SEEK_S, Fraction(0))
        self._wanted = min(wanted, self._source.duration or wanted)
        return clock_label(float(self._wanted))

    def _speed(self, step: int) -> str:
        index = min(max(_SPEEDS.index(self.speed) + step, 0), len(_SPEEDS) - 1)
        self.speed = _SPEEDS[index] if step else 1.0
        self._set_clock()
        return f"Speed: {self.speed:g}x"

    def _then_remake(self, action: Callable[[int], str | None]) -> Callable[[int], str | None]:
        def remake(number: int) -> str | None:
            self._wanted = self._heading
            return action(number)

        return remake
