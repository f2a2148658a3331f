"""Changing a camera's exposure one step at a time, and waiting until the pixels show it."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import Camera, usable_range_s
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.labels import DISTINCT_STOPS
from hdrvideo.capture.control.planner import ladder_s
from hdrvideo.frame import Frame

Result = TypeVar("Result")
# Work that takes frames while it lasts, and for each gives a frame, or None if it is not fit to show.
CaptureTask = Generator[Frame | None, None, Result]

_LONGEST_DELAY = 12  # frames: the camera's own, and the driver's queue
QUEUE_FRAMES = 4  # frames by which the delay grows when the reader falls behind
_TRIES = 3
_STEADY_STOPS = 0.15

# Whole stops apart, so that rounding to stops keeps the ratios, and above the times where cameras bottom out.
_SWEEP_S = tuple(0.0005 * 4**step for step in range(5))


@dataclass(frozen=True, eq=False)
class Step:
    """Two successive frames at one exposure. `answered` if the picture changed when it was asked for."""

    time_s: float
    frames: tuple[np.ndarray, np.ndarray]
    answered: bool


class ExposureStepper:
    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.delay_frames = _LONGEST_DELAY  # how many frames step have the old exposure after a write
        self._sampler = HistogramSampler(Profile.srgb())  # any curve will show a change
        self._sweep_s = ladder_s(camera, _SWEEP_S)
        if len(self._sweep_s) < 2:
            self._sweep_s = list(usable_range_s(camera))
        self._last: Step | None = None

    def take_control(self) -> CaptureTask[bool]:
        """Lock the camera and measure its delay. False if the picture does not follow the control."""
        for _ in range(_TRIES):
            self.camera.exposure.lock()
            before = yield from self._park(self._sweep_s[0])
            self.delay_frames = _LONGEST_DELAY
            self._last, waited = yield from self._step(self._sweep_s[-1], before, direction=1)
            if self._last.answered:
                self.delay_frames = waited
                return True
        return False

    def sweep(self) -> CaptureTask[list[Step]]:
        """Stills across the camera's range, shortest first, to calibrate and to meter from."""
        return [step for step in (yield from self.survey(self._sweep_s)) if step.answered]

    def survey(self, times_s: Sequence[float]) -> CaptureTask[list[Step]]:
        """A step at each time, shortest first. They are frame in the order that makes each a clear change."""
        assert self._last is not None
        rising = self._last.time_s**2 > times_s[0] * times_s[-1] and self._last.time_s != times_s[-1]
        steps = []
        for time_s in times_s if rising else reversed(times_s):
            steps.append((yield from self.expose(time_s)))
        return steps if rising else steps[::-1]

    def expose(self, time_s: float) -> CaptureTask[Step]:
        """Go to an exposure, asking again if nothing happens. Call `take_control` first."""
        assert self._last is not None
        if time_s != self._last.time_s:
            direction = math.copysign(1, time_s - self._last.time_s)
            before = yield from self._look()
            for _ in range(_TRIES):
                self._last, _ = yield from self._step(time_s, before[1], direction)
                if self._last.answered:
                    break
        return self._last

    def plain(self) -> Frame:
        return self.camera.read()

    def _look(self) -> CaptureTask[tuple[np.ndarray, Histogram]]:
        frame = self.plain()
        seen = frame.pixels.copy(), self._sampler.sample(frame.pixels)  # the consumer may draw on its own
        yield frame
        return seen

    def _park(self, time_s: float) -> CaptureTask[Histogram]:
        """Write an exposure and let every earlier write run its course."""
        self.camera.exposure.write(time_s)
        for _ in range(self._patience() - 1):
            yield self.plain()
        return (yield from self._look())[1]

    def _step(self, time_s: float, before: Histogram, direction: float) -> CaptureTask[tuple[Step, int]]:
        """Write once. Gives the first steady frames that have changed, and how many came before them."""
        self.camera.exposure.write(time_s)
        pixels, histogram = yield from self._look()
        for waited in range(self._patience()):
            earlier_pixels, earlier = pixels, histogram
            pixels, histogram = yield from self._look()
            changed = direction * earlier.stops_above(before) > DISTINCT_STOPS
            if changed and _are_steady(earlier, histogram):
                return Step(time_s, (earlier_pixels, pixels), answered=True), waited
        return Step(time_s, (pixels, pixels), answered=False), 0

    def _patience(self) -> int:
        return min(self.delay_frames + QUEUE_FRAMES + 1, _LONGEST_DELAY + 1)


def _are_steady(first: Histogram, second: Histogram) -> bool:
    """The edges show a frame that changed exposure part way down."""
    edges = np.median(second.edges - first.edges, axis=1)
    return abs(second.stops_above(first)) < _STEADY_STOPS and bool(np.abs(edges).max() < DISTINCT_STOPS)
