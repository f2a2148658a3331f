"""Several cameras that see the same view, each at one exposure."""

import logging
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from hdrvideo.capture.bracket import Ratios
from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.gauge import Gauge, Reading
from hdrvideo.capture.control.labels import are_distinct
from hdrvideo.capture.control.planner import Planner, checked_times_s
from hdrvideo.capture.control.probe import Probe, Shooting
from hdrvideo.capture.control.startup import gain_control, prepare
from hdrvideo.errors import SettingError
from hdrvideo.frame import Bracket

log = logging.getLogger(__name__)


class Team:
    """The first camera takes the shortest exposure, and its profile serves for all."""

    def __init__(self, cameras: Sequence[Camera], settings: CaptureSettings) -> None:
        if settings.times and len(settings.times) != len(cameras):
            raise SettingError("times", f"must list one exposure for each of the {len(cameras)} cameras")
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
        self._planner = None if settings.times else Planner(cameras[0], settings, len(cameras))
        self._guard = threading.Lock()
        self._obeying: set[int] = set()
        self._shared: tuple[Gauge, Ratios] | None = None
        self._readings: dict[int, Reading] = {}  # the latest of each camera that has reached its time
        self._distinct = self._warned = self._refused = False

    def shots(self, slot: int) -> Shooting[None]:
        """One camera's shots, without end. Each camera's may be taken in a thread of its own."""
        probe = Probe(self._cameras[slot])
        gauge, ratios = yield from self._start(slot, probe)
        while True:
            times_s = ratios.times_s
            yield from probe.expose(times_s[slot])
            while ratios.times_s is times_s:
                frame = probe.camera.read()
                reading = gauge.read(frame.pixels)
                with self._guard:
                    bracket = self._report(slot, reading, ratios) if ratios.times_s is times_s else None
                if bracket:
                    yield replace(frame, slot=slot, bracket=bracket)
                else:
                    yield replace(frame, bracketing_failed=self._warned and not self._distinct)

    def _start(self, slot: int, probe: Probe) -> Shooting[tuple[Gauge, Ratios]]:
        with closing(gain_control(probe)) as attempts:
            for shot in attempts:
                self._refused |= bool(shot and shot.bracketing_failed)
                yield shot
        self._obeying.add(slot)
        if slot == 0:
            if len(self._obeying) < len(self._cameras):
                probe.camera.exposure.restore()  # its picture is the one shown, perhaps for good
                while len(self._obeying) < len(self._cameras):
                    yield replace(probe.plain(), bracketing_failed=self._refused)
                yield from gain_control(probe)
            profile = yield from prepare(probe, self._settings, self._planner)
            times_s = self._planner.times_s if self._planner else self._settings.times or ()
            self._shared = Gauge(profile), Ratios(profile, times_s)
        while self._shared is None:
            yield probe.plain()
        return self._shared

    def _report(self, slot: int, reading: Reading, ratios: Ratios) -> Bracket | None:
        self._readings[slot] = reading
        if len(self._readings) < len(self._cameras):
            return None
        readings = [self._readings[index] for index in range(len(self._cameras))]
        self._distinct = self._distinct or self._check_distinct(readings)
        if not self._distinct:
            return None
        bracket = ratios.bracket if ratios.settled else None
        if slot == 0:
            ratios.observe(readings)
            if self._planner and self._planner.follow(readings):
                ratios.move(self._planner.times_s)
                self._readings, self._distinct = {}, False
        return bracket

    def _check_distinct(self, readings: Sequence[Reading]) -> bool:
        if are_distinct(readings):
            return True
        if not self._warned:
            log.warning(
                "Showing the plain picture: each camera must be brighter than the one before. "
                "Point them at the same view, or set --times further apart."
            )
        self._warned = True
        return False
