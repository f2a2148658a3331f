"""A source that alternates its exposure by itself. Its controls, if it has any, are never touched."""

import logging
import math
import time
from collections import deque
from dataclasses import replace
from itertools import count

import numpy as np

from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.ratios import Ratios
from hdrvideo.capture.control.run import CYCLES_UNTIL_LOST
from hdrvideo.capture.control.task import BracketingFailed, CaptureTask, in_background
from hdrvideo.ccrf.plan import MAX_EXPOSURES, checked_ev
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Bracket, Frame, thumbnail
from hdrvideo.stages.cadence import SlotTracker, find_cycles
from hdrvideo.stages.resample import reduction

log = logging.getLogger(__name__)

_WINDOW_FRAMES = 2 * MAX_EXPOSURES  # enough to show the longest cycle twice
_LOOK_FRAMES = 8  # between looks for a cycle; no bracket keeps one exposure for so long
_SAMPLE_PIXELS = 600_000  # of each frame in the window, which bounds memory and the time to calibrate
_STACKS = 4  # cycles to calibrate from
_LEAST_SWING = 1.35  # brightest mean code value over darkest: about a stop, more than mains flicker gives
_FOCUSING_S = 1.0  # for autofocus to find the subject before it is held
_PATIENCE_S = 2.0  # for a source without controls, which may open on black


class AlternatingSource:
    def __init__(self, camera: Camera, settings: CaptureSettings) -> None:
        self._camera, self._profile, self._times_s = camera, settings.profile, settings.times or ()
        self._ev = checked_ev(map(math.log2, settings.times)) if settings.times else settings.ev

    def frames(self) -> CaptureTask[None]:
        """Ends soon if the source does not alternate, or else once it has stopped."""
        while found := (yield from self._watch()):
            yield from self._follow((yield from self._calibrate(*found)), found[1])

    def _calibrate(self, stacks: list[list[np.ndarray]], in_time: list[int]) -> CaptureTask[Bracket]:
        """Only one exposure is shown meanwhile, since all would flash. A stream waits, and loses nothing."""

        def one_exposure() -> Frame | None:
            if self._camera.device.is_stream:
                time.sleep(1 / self._camera.mode.fps)
                return None
            frame = self._camera.read()
            return None if next(frames) % len(in_time) else frame

        log.info("Found %d exposures alternating on %s.", len(in_time), self._camera.device)
        frames = count()
        return in_background(lambda: self._measure(stacks), one_exposure)

    def _watch(self) -> CaptureTask[tuple[list[list[np.ndarray]], list[int]] | None]:
        """Whole cycles, each shortest first, and the order in which the exposures come."""
        device, mode = self._camera.device, self._camera.mode
        least_s = _FOCUSING_S * device.is_focusing if device.exposure_range_s else _PATIENCE_S
        stride = reduction((mode.height, mode.width), _SAMPLE_PIXELS)
        window: deque[np.ndarray] = deque(maxlen=_WINDOW_FRAMES)
        means: deque[float] = deque(maxlen=_WINDOW_FRAMES)
        for seen in count(1):
            yield (frame := self._camera.read())
            window.append(np.ascontiguousarray(frame.pixels[::stride, ::stride]))
            means.append(float(thumbnail(frame.pixels).mean()))
            may_alternate = not device.exposure_range_s or max(means) > _LEAST_SWING * min(means)
            is_due = seen > _LOOK_FRAMES and seen % _LOOK_FRAMES == 0
            if may_alternate and is_due and (cycles := self._cycles(list(window))):
                chosen, in_time = cycles[:: math.ceil(len(cycles) / _STACKS)], np.argsort(cycles[0])
                return [[window[index] for index in cycle] for cycle in chosen], in_time.tolist()
            if seen >= max(least_s * mode.fps, _WINDOW_FRAMES if may_alternate else _LOOK_FRAMES):
                break
        return None

    def _cycles(self, window: list[np.ndarray]) -> list[list[int]]:
        cycles = find_cycles(window)  # not told the count, which would make a cycle of any drift
        if not (cycles and self._ev) or len(cycles[0]) == len(self._ev):
            return cycles
        if len(cycles[0]) < len(self._ev):  # the ends of a wide bracket may look alike
            stated = find_cycles(window, len(self._ev))
            if stated and len(stated[0]) == len(self._ev):
                return stated
        raise SettingError(
            "times" if self._times_s else "ev",
            f"lists {len(self._ev)} exposures, but {self._camera.device} cycles through {len(cycles[0])}",
        )

    def _measure(self, stacks: list[list[np.ndarray]]) -> Bracket:
        """The profile is not remembered: a capture card or a pipe does not tell which camera is behind it."""
        from hdrvideo.calibration.calibrate import calibrate  # slow to import
        from hdrvideo.calibration.exposures import measure_ev

        try:
            if self._profile:
                ev = self._ev or np.median([measure_ev(stack, self._profile) for stack in stacks], axis=0)
            else:
                found = calibrate(stacks, self._ev, moving=True)
                self._profile, ev = found.profile, found.ev
            return Bracket(self._profile, checked_ev(sorted(ev)), self._times_s)
        except HdrVideoError as error:
            raise BracketingFailed(str(error)) from error

    def _follow(self, bracket: Bracket, in_time: list[int]) -> CaptureTask[None]:
        """Until an exposure stays away. Unstated ratios are watched, since the source may change them."""
        profile = bracket.profile
        tracker = SlotTracker(Bracket(profile, tuple(bracket.ev[slot] for slot in in_time)))
        sampler, ratios = HistogramSampler(profile), Ratios(profile, 2 ** np.array(bracket.ev))
        for _ in in_time:  # until each step has been seen, a label is a guess
            tracker.update(self._camera.read().pixels)
            yield None
        latest: dict[int, Histogram] = {}  # of the present cycle
        waited = 0
        while waited < max(CYCLES_UNTIL_LOST * len(in_time), 2 * _LOOK_FRAMES):
            frame = self._camera.read()
            slot = in_time[tracker.update(frame.pixels)]
            latest[slot], waited = sampler.sample(frame.pixels), waited + 1
            if len(latest) == len(in_time):
                if not self._ev:
                    ratios.observe([histogram for _, histogram in sorted(latest.items())])
                    bracket = replace(bracket, ev=ratios.bracket.ev)
                latest, waited = {}, 0
            yield replace(frame, slot=slot, bracket=bracket) if self._ev or ratios.settled else None
