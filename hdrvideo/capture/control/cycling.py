"""One camera that is made to take its exposures in turn."""

import logging
import math
from itertools import cycle, pairwise

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.labels import are_distinct
from hdrvideo.capture.control.planner import Planner, checked_times_s
from hdrvideo.capture.control.profiles import find_profile
from hdrvideo.capture.control.ratios import Ratios
from hdrvideo.capture.control.run import ExposureWriter, Run
from hdrvideo.capture.control.stepper import ExposureStepper
from hdrvideo.capture.control.sweep import Sweep, automatic_gain_problem, sweep
from hdrvideo.capture.control.task import BracketingFailed, CaptureTask
from hdrvideo.errors import SettingError
from hdrvideo.frame import time_label
from hdrvideo.stages.cadence import find_cycles

log = logging.getLogger(__name__)

_AUTOMATIC_COUNT = 3  # exposures
_HOLDS = (1, 2, 3, 5, 8, 12)  # frames for each exposure
_FAILED_RUNS = 3  # in a row, before the user is told: a few seconds
_GAIN_SETTLING_CYCLES, _GAIN_SURVEY_CYCLES = 3, 4  # for automatic gain to fall into step, and to be seen so


class CyclingController:
    """Establishes a bracket, runs it, and establishes it again whenever an exposure stops appearing."""

    def __init__(self, camera: Camera, settings: CaptureSettings) -> None:
        self._camera, self._settings = camera, settings
        self._stepper = ExposureStepper(camera, settings.mains_hz)
        self._fixed_s = checked_times_s(camera, settings.times) if settings.times else ()
        self._profile = settings.profile
        self._sweep: Sweep | None = None
        self._planner: Planner | None = None
        self._ratios: Ratios | None = None
        self._holds = cycle(_HOLDS)
        self._hold = next(self._holds)

    def frames(self) -> CaptureTask[None]:
        """Ends only by raising BracketingFailed, and may then be called again."""
        yield from self._lock()
        log.info("Exposures show %d frames late.", self._stepper.delay_frames)
        if self._sweep or not (self._fixed_s and self._profile):
            yield from self._prepare()
        failures = 0
        while failures < _FAILED_RUNS:
            histograms = yield from self._survey()
            run = (yield from self._run(histograms)) if histograms else None
            failures = 0 if run and run.has_worked else failures + 1
            if self._has_automatic_gain:
                is_too_slow = failures > 1  # holding an exposure lets the gain drift, so it is a last resort
            elif run:
                is_too_slow = not run.light_changed
            else:
                yield from self._lock()
                if failures > 1:  # once may be no more than a light going on
                    raise BracketingFailed(self._why_alike())
                yield from self._prepare()
                continue
            if is_too_slow:
                self._hold = next(self._holds)
                log.info(
                    "The camera cannot change that often: holding each exposure for %d frames.", self._hold
                )
            yield from self._stepper.restart()
            if failures > 1 and not self._sweep:  # the cause may be automatic gain
                yield from self._prepare()
        raise BracketingFailed(
            automatic_gain_problem(self._camera)
            if self._has_automatic_gain
            else f"the exposures of {self._camera.device} do not come back the same twice. Check for a "
            "flashing light, close any program that adjusts the camera, or use another camera."
        )

    @property
    def _times_s(self) -> tuple[float, ...]:
        return self._planner.times_s if self._planner else self._fixed_s

    @property
    def _has_automatic_gain(self) -> bool:
        return bool(self._sweep and self._sweep.has_automatic_gain)

    def _lock(self) -> CaptureTask[None]:
        yield from self._stepper.lock()
        ladder_s = self._stepper.ladder_s
        for time_s in self._fixed_s:
            if not (ladder_s[0] <= time_s <= ladder_s[-1] or self._stepper.accepts(time_s)):
                raise SettingError(
                    "times",
                    f"asks for {time_label(time_s)} s, which {self._camera.device} refuses; "
                    f"it takes {time_label(ladder_s[0])} to {time_label(ladder_s[-1])} s",
                )

    def _prepare(self) -> CaptureTask[None]:
        """Sweep, and from that find the profile and choose the exposures."""
        was_automatic = self._has_automatic_gain
        self._sweep = found = yield from sweep(self._stepper)
        if found.has_automatic_gain and not was_automatic:
            log.warning(
                "The automatic gain of %s cannot be turned off. Bracketing anyway: the picture may be "
                "noisier, and its brightness will drift.",
                self._camera.device,
            )
            self._holds = cycle(_HOLDS)
            self._hold = next(self._holds)
        if not (self._profile or found.has_automatic_gain):
            stacks, ev = found.stacks_and_ev()
            self._profile = yield from find_profile(self._camera, stacks, ev, remember=found.is_repeatable)
            yield from self._stepper.hold(1)
        if not self._fixed_s and (self._settings.follow_light or not self._ratios):
            self._planner = Planner(self._camera, found, _AUTOMATIC_COUNT, self._settings.ev)
            self._planner.choose(HistogramSampler(self._profile or Profile.srgb()))

    def _survey(self) -> CaptureTask[list[Histogram] | None]:
        """A histogram of each exposure, if they all differ."""
        if not self._has_automatic_gain:
            stacks = [[step.frames[1] for step in (yield from self._stepper.survey(self._times_s))]]
        elif (stacks := (yield from self._cycles())) and not self._profile:
            self._profile = yield from find_profile(self._camera, stacks, None, remember=False)
            stacks = yield from self._cycles()
        if not (stacks and self._profile):
            return None
        histograms = list(map(HistogramSampler(self._profile).sample, stacks[-1]))
        pairs = pairwise(histograms if self._has_automatic_gain else ())  # only pixels can give their ratios
        if any(longer.ratio_stops(shorter) is None for shorter, longer in pairs):
            return None
        return histograms if are_distinct(histograms) else None

    def _cycles(self) -> CaptureTask[list[list[np.ndarray]]]:
        """Automatic gain undoes an exposure that is held, but settles while the exposures cycle."""
        writer, count = ExposureWriter(self._camera, self._times_s, self._hold), len(self._times_s)
        for _ in range(self._stepper.delay_frames + _GAIN_SETTLING_CYCLES * count * self._hold):
            yield writer.read()
        pictures = []
        for _ in range(_GAIN_SURVEY_CYCLES * count * self._hold):
            yield (frame := writer.read())
            pictures.append(frame.pixels)
        pictures = pictures[:: self._hold]
        cycles = (indices for indices in find_cycles(pictures, count) if len(indices) == count)
        return [[pictures[index] for index in indices] for indices in cycles]

    def _run(self, histograms: list[Histogram]) -> CaptureTask[Run]:
        assert self._profile
        self._ratios = self._ratios or Ratios(self._profile, self._times_s)
        self._ratios.move(self._times_s)
        sampler = HistogramSampler(self._profile)
        planner = self._planner if self._settings.follow_light else None
        run = Run(
            self._stepper, sampler, histograms, self._ratios, planner, self._hold, self._has_automatic_gain
        )
        yield from run.frames()
        return run

    def _why_alike(self) -> str:
        shortest_s = self._sweep.ladder_s[0] if self._sweep else 0
        if self._times_s[0] < shortest_s / math.sqrt(2):
            return f"{self._camera.device} stops at {time_label(shortest_s)} s. Set longer --times."
        return (
            "the exposures cannot be told apart. Point the camera at a scene that is neither black nor "
            "blinding, or set --times further apart."
        )
