"""Several cameras that see the same view, each at one exposure."""

import logging
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.labels import are_distinct
from hdrvideo.capture.control.planner import Planner, checked_times_s
from hdrvideo.capture.control.profiles import find_profile
from hdrvideo.capture.control.ratios import Ratios
from hdrvideo.capture.control.stepper import ExposureStepper
from hdrvideo.capture.control.sweep import Sweep, automatic_gain_problem, sweep
from hdrvideo.capture.control.task import BracketingFailed, CaptureTask, retried
from hdrvideo.errors import SettingError
from hdrvideo.frame import Bracket

log = logging.getLogger(__name__)


class MultiCameraController:
    """The first camera takes the shortest exposure, and its profile serves for all."""

    def __init__(self, cameras: Sequence[Camera], settings: CaptureSettings) -> None:
        if (stated := settings.times or settings.ev) and len(stated) != len(cameras):
            raise SettingError(
                "times" if settings.times else "ev",
                f"must list one exposure for each of the {len(cameras)} cameras",
            )
        for camera in cameras:
            if (camera.mode.width, camera.mode.height) != (cameras[0].mode.width, cameras[0].mode.height):
                raise SettingError(
                    "camera",
                    f"{camera.device} gives {camera.mode}, but the first gives {cameras[0].mode}: "
                    "ask for a size that all have",
                )
            if settings.times:
                checked_times_s(camera, settings.times)
        self._cameras, self._settings = cameras, settings
        self._planner: Planner | None = None
        self._guard = threading.Lock()
        self._sweeps: dict[ExposureStepper, Sweep] = {}
        self._obeying: set[int] = set()
        self._shared: tuple[HistogramSampler, Ratios] | None = None
        self._histograms: dict[int, Histogram] = {}  # the latest of each camera that has reached its time
        self._distinct = self._warned = self._refused = False

    def frames(self, slot: int) -> CaptureTask[None]:
        """One camera's frames, without end. Each camera's may be taken in a thread of its own."""
        stepper = ExposureStepper(self._cameras[slot], self._settings.mains_hz)
        sampler, ratios = yield from self._start(slot, stepper)
        while True:
            times_s = ratios.times_s
            yield from stepper.hold(1)
            yield from stepper.expose(times_s[slot])
            while ratios.times_s is times_s:
                frame = stepper.camera.read()
                histogram = sampler.sample(frame.pixels)
                with self._guard:
                    bracket = self._report(slot, histogram, ratios) if ratios.times_s is times_s else None
                if bracket:
                    yield replace(frame, slot=slot, bracket=bracket)
                else:
                    yield replace(frame, bracketing_failed=self._warned and not self._distinct)

    def _start(self, slot: int, stepper: ExposureStepper) -> CaptureTask[tuple[HistogramSampler, Ratios]]:
        camera = stepper.camera
        with closing(retried(camera, lambda: self._acquire(stepper))) as attempts:
            for frame in attempts:
                self._refused |= bool(frame and frame.bracketing_failed)
                yield frame
        self._obeying.add(slot)
        if slot == 0:
            yield from retried(camera, lambda: self._prepare(stepper))
        while self._shared is None:
            yield camera.read()
        return self._shared

    def _acquire(self, stepper: ExposureStepper) -> CaptureTask[None]:
        """At one exposure each, automatic gain would make all the cameras alike."""
        yield from stepper.lock()
        self._sweeps[stepper] = yield from sweep(stepper)
        if self._sweeps[stepper].has_automatic_gain:
            raise BracketingFailed(automatic_gain_problem(stepper.camera))

    def _prepare(self, stepper: ExposureStepper) -> CaptureTask[None]:
        """The first camera's part, once all obey."""
        camera, settings = stepper.camera, self._settings
        while len(self._obeying) < len(self._cameras):
            if self._refused:
                camera.exposure.restore()  # its picture is the one shown, perhaps for good
                self._sweeps.pop(stepper, None)
            yield replace(camera.read(), bracketing_failed=self._refused)
        if stepper not in self._sweeps:
            yield from self._acquire(stepper)
        found = self._sweeps.pop(stepper)
        profile = settings.profile or (
            yield from find_profile(camera, *found.stacks_and_ev(), remember=found.is_repeatable)
        )
        sampler = HistogramSampler(profile)
        if not settings.times:
            self._planner = Planner(camera, found, len(self._cameras), settings.ev)
            self._planner.choose(sampler)
        self._shared = (
            sampler,
            Ratios(profile, self._planner.times_s if self._planner else settings.times or ()),
        )

    def _report(self, slot: int, histogram: Histogram, ratios: Ratios) -> Bracket | None:
        self._histograms[slot] = histogram
        if len(self._histograms) < len(self._cameras):
            return None
        histograms = [self._histograms[index] for index in range(len(self._cameras))]
        self._distinct = self._distinct or self._check_distinct(histograms)
        if not self._distinct:
            return None
        bracket = ratios.bracket if ratios.settled else None
        if slot == 0:
            ratios.observe(histograms)
            if self._planner and self._planner.follow(histograms):
                ratios.move(self._planner.times_s)
                self._histograms, self._distinct = {}, False
        return bracket

    def _check_distinct(self, histograms: Sequence[Histogram]) -> bool:
        if are_distinct(histograms):
            return True
        if not self._warned:
            log.warning(
                "Showing the plain picture: each camera must be brighter than the one before. "
                "Point them at the same view, or set --times further apart."
            )
        self._warned = True
        return False
