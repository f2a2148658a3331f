"""Changing a camera's exposure one step at a time, and waiting until the pixels show it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import Camera, usable_range_s
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.labels import DISTINCT_STOPS
from hdrvideo.capture.control.task import BracketingFailed, CaptureTask

QUEUE_FRAMES = 4  # by which the delay grows when the reader falls behind
_LADDER_STOPS = range(-8, 8)  # from the period of mains flicker: 1/25000 s to over a second
_LONGEST_DELAY = 12  # frames: the camera's own, and the driver's queue
_TRIES = 3  # writes, before a camera that loses one in five is taken not to answer
_STEADY_STOPS = 0.15  # between two frames of one exposure, with ordinary motion
_SETTLING_FRAMES = 3  # after a change; a picture that is still not steady has flicker or automatic gain


@dataclass(frozen=True, eq=False)
class Step:
    """An exposure that was asked for.

    Attributes:
        frames: Two successive ones, once the picture had settled.
        histograms: Of each frame from the first that changed, or of the last alone if none did.
        answered: Whether the picture changed.
    """

    time_s: float
    frames: tuple[np.ndarray, np.ndarray]
    histograms: list[Histogram]
    answered: bool


class ExposureStepper:
    """Call `lock` first.

    Attributes:
        delay_frames: How many frames still have the old exposure after a write.
        ladder_s: The exposures that the driver accepts, shortest first, in whole stops through the period of
            mains flicker. So each that is long enough spans whole periods, and a move along the ladder keeps
            the ratios even on a camera that rounds to stops.
    """

    def __init__(self, camera: Camera, mains_hz: int | None) -> None:
        self.camera = camera
        self.delay_frames = _LONGEST_DELAY
        self.ladder_s: list[float] = []
        self._flicker_s = 0.5 / (mains_hz or camera.device.mains_hz or 50)
        self._sampler = HistogramSampler(Profile.srgb())  # any curve will show a change
        self._last: Step

    def lock(self) -> CaptureTask[None]:
        """Acquire exposure control and measure its delay. Fails if the picture does not follow it."""
        for attempt in range(_TRIES):
            self.delay_frames = _LONGEST_DELAY
            yield from self.restart()
            if len(ladder_s := self.ladder_s) < 2:
                break
            # Three stops; the whole range, for sunlight; then one stop, in case of a narrow true range.
            time_s = (ladder_s[-4:][0], ladder_s[0], ladder_s[-2])[attempt]
            self._last, waited = yield from self._step(time_s, least_wait=0)
            if self._last.answered:
                self.delay_frames = waited
                return
        raise BracketingFailed(
            f"the picture from {self.camera.device} does not change with its exposure. Uncover the lens, "
            "close any program that adjusts the camera, or use one with manual exposure."
        )

    def restart(self) -> CaptureTask[None]:
        """Write each exposure of the ladder, to learn which are refused, and wait for the longest to show."""
        exposure, limits_s = self.camera.exposure, None
        exposure.lock()
        while limits_s != (limits_s := usable_range_s(self.camera)):  # the rate may be found to be higher
            wanted_s = (self._flicker_s * 2**stop for stop in _LADDER_STOPS)
            near_s = {exposure.nearest_s(time) for time in wanted_s if time >= 0.9 * limits_s[0]}
            self.ladder_s = [time for time in sorted(near_s) if time <= limits_s[1] and self.accepts(time)]
            exposure.write(longest_s := max(self.ladder_s, default=limits_s[1]))  # twice, as one may be lost
            for _ in range(self._patience()):
                pixels, histogram = yield from self._look()
            self._last = Step(longest_s, (pixels, pixels), [histogram], answered=True)

    def accepts(self, time_s: float) -> bool:
        """Write an exposure, and again if it is refused: a busy USB camera stalls a request now and then."""
        return self.camera.exposure.write(time_s) or self.camera.exposure.write(time_s)

    def survey(self, times_s: Sequence[float]) -> CaptureTask[list[Step]]:
        """A step at each time, shortest first. They are shot in the order that makes each a clear change."""
        rising = self._last.time_s**2 > times_s[0] * times_s[-1] and self._last.time_s != times_s[-1]
        steps = []
        for time_s in times_s if rising else reversed(times_s):
            steps.append((yield from self.expose(time_s)))
        return steps if rising else steps[::-1]

    def expose(self, time_s: float, tries: int = _TRIES) -> CaptureTask[Step]:
        """Go to an exposure, asking again if nothing happens."""
        start = self._last
        for _ in range(tries if time_s != start.time_s else 0):
            self._last = replace(self._last, time_s=start.time_s)
            self._last, _ = yield from self._step(time_s, self.delay_frames)
            if self._last.answered:
                break
        return self._last

    def hold(self, frames: int) -> CaptureTask[list[Histogram]]:
        """Stay at the present exposure. Call it too after frames were read elsewhere."""
        histograms = []
        for _ in range(frames):
            pixels, histogram = yield from self._look()
            histograms.append(histogram)
        self._last = Step(self._last.time_s, (pixels, pixels), [histogram], self._last.answered)
        return histograms

    def _look(self) -> CaptureTask[tuple[np.ndarray, Histogram]]:
        yield (frame := self.camera.read())
        return frame.pixels, self._sampler.sample(frame.pixels)

    def _step(self, time_s: float, least_wait: int) -> CaptureTask[tuple[Step, int]]:
        """Write once. Also gives the number of frames before the settled ones."""
        before, direction = self._last.histograms[-1], math.copysign(1, time_s - self._last.time_s)
        self.camera.exposure.write(time_s)
        changed: list[Histogram] = []
        earlier, waited = None, 0
        while changed or waited <= self._patience():
            pixels, histogram = yield from self._look()
            change = direction * histogram.stops_above(before)
            if changed or change > DISTINCT_STOPS:
                changed.append(histogram)
            elif change < 0:  # automatic gain may still be undoing the last step
                before = histogram
            if earlier is not None and len(changed) > 1 and waited > least_wait:
                if _are_steady(*changed[-2:]):
                    return Step(time_s, (earlier, pixels), changed, answered=True), waited - 1
                if len(changed) > _SETTLING_FRAMES:
                    return Step(time_s, (earlier, pixels), changed, answered=True), waited + 1 - len(changed)
            earlier, waited = pixels, waited + 1
        return Step(time_s, (pixels, pixels), [histogram], answered=False), 0

    def _patience(self) -> int:
        return min(self.delay_frames + QUEUE_FRAMES + 1, _LONGEST_DELAY + 1)


def _are_steady(first: Histogram, second: Histogram) -> bool:
    """The edges show a frame that changed exposure part way down."""
    edges = np.median(second.edges - first.edges, axis=1)
    return abs(second.stops_above(first)) < _STEADY_STOPS and bool(np.abs(edges).max() < DISTINCT_STOPS)
