"""A file at its own pace, with pause, step and seek."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from fractions import Fraction

from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.recipes.expand import Expand
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.stages.processor import Window
from hdrvideo.stages.stage import Rendered
from hdrvideo.viewer.playback import playback_of
from hdrvideo.viewer.source import WAIT_S, Actions, Facts, ViewerSource, clock_label

_SEEK_S = 5
_SPEEDS = (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
_MOST_SKIPPED = 3  # in a row; a machine that is slower still plays slowly
_SLACK = Fraction(1, 100_000)  # times that have been floats are not exact


class Player(ViewerSource):
    """It stops on the last frame. Close it."""

    def __init__(self, kernel: Kernel, recipe: Recipe, clock: Callable[[], float] = time.monotonic) -> None:
        self._playback = playback_of(kernel, recipe)
        self.processor, self._source, self._clock = self._playback.processor, recipe.source, clock
        self.pixel_aspect, self.expands = float(self._source.pixel_aspect), isinstance(recipe, Expand)
        self.time, self.speed, self.paused, self.ended = Fraction(0), 1.0, False, False
        self._reading = ExitStack()
        self._windows: Iterator[Window] = iter(())
        self._next: Window | None = None
        self._wanted: Fraction | None = Fraction(0)  # a time to go to
        self._steps = 0  # forward, still to be made
        self._zero_s = 0.0  # when by the clock the file's time 0 is, at the present speed

    def advance(self) -> Rendered | None:
        if self._wanted is not None:
            wanted, self._wanted = self._wanted, None
            return self._jump(self._found(wanted))
        if self._steps:
            self._steps -= 1
            return self._jump(window) if (window := self._take()) else None
        early_s = WAIT_S if self.paused or not (window := self._peek()) else -self._lateness_s(window)
        if early_s > 0:
            time.sleep(min(early_s, WAIT_S))
            return None
        return self._play()

    def actions(self) -> Actions:
        own: Actions = {"pause": self._pause, "step": self._step, "seek": self._seek, "speed": self._speed}
        remaking = {name: self._then_remake(action) for name, action in self._playback.actions().items()}
        return remaking if self._source.is_still else own | remaking

    def facts(self) -> Facts:
        if self._source.is_still:
            return self._playback.facts()
        times = [self.time, self._source.duration] if self._source.duration else [self.time]
        position = " of ".join(f"{clock_label(float(time))}.{int(time % 1 * 100):02}" for time in times)
        return [("Time", position + f", at {self.speed:g}x" * (self.speed != 1)), *self._playback.facts()]

    @property
    def badge(self) -> str:
        return "" if self._source.is_still else "End" if self.ended else "Paused" if self.paused else ""

    def close(self) -> None:
        self._reading.close()

    def _play(self) -> Rendered:
        """A frame is skipped if the one after it is due already."""
        window = self._take()
        assert window is not None
        for _ in range(_MOST_SKIPPED):
            if not (following := self._peek()) or self._lateness_s(following) < 0:
                return self._rendered(window)
            window = self._skipped(window, following)
        return self._jump(window)

    def _skipped(self, window: Window, following: Window) -> Window:
        self.processor.skip(*window)
        self._next = None
        return following

    def _jump(self, window: Window) -> Rendered:
        rendered = self._rendered(window)
        self._set_clock()
        return rendered

    def _rendered(self, window: Window) -> Rendered:
        self.time, self.processor.output.is_live = window[0].time, not self.paused
        return self.processor.shown(self.processor.advance(*window))

    def _found(self, wanted: Fraction) -> Window:
        """The first frame from a time on, or else the last. Reading starts earlier, to settle the stages."""
        recipe, stage = self._playback.recipe, self.processor.stage
        self._reading.close()
        stage.reset()
        frames = self._reading.enter_context(recipe.reading(stage, recipe.lead_in(self.processor, wanted)))
        self._windows, self._next, self.ended = self.processor.windows(frames), None, False
        if (window := self._take()) is None:
            raise HdrVideoError(f"cannot play {self._source.path}: no frame of it can be read")
        while window[0].time < wanted - _SLACK and (following := self._peek()):
            window = self._skipped(window, following)
        return window

    def _peek(self) -> Window | None:
        self._next = self._next or next(self._windows, None)
        if self._next is None:
            self.paused = self.ended = True
        return self._next

    def _take(self) -> Window | None:
        window, self._next = self._peek(), None
        return window

    def _lateness_s(self, window: Window) -> float:
        return self._clock() - self._zero_s - window[0].time_s / self.speed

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
