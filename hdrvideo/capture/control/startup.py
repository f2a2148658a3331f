"""What is done with a camera before it can bracket: taking control, calibrating and choosing exposures."""

import hashlib
import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.gauge import Gauge
from hdrvideo.capture.control.planner import Planner
from hdrvideo.capture.control.probe import Probe, Shooting, Still
from hdrvideo.errors import HdrVideoError
from hdrvideo.paths import cache_folder

log = logging.getLogger(__name__)

_FIRST_REST_S, _LONGEST_REST_S = 2.0, 60.0
_MID_GREY = 118


def no_control(camera: Camera) -> str:
    """Why a camera cannot bracket, and the cure."""
    if camera.device.exposure_range_s is None:
        return (
            f"the exposure of {camera.device} cannot be set on this system. "
            "HDR needs a camera with manual exposure, under Linux or Windows."
        )
    return (
        f"the picture from {camera.device} does not change with its exposure. Uncover the lens, "
        "close any program that adjusts the camera, or use one with manual exposure."
    )


def rest(probe: Probe, failures: int, problem: str) -> Shooting[None]:
    """Hand the camera back to its own automatics, for longer after each failure in a row."""
    if failures == 0:
        log.warning("Showing the plain picture: %s", problem)
    probe.camera.exposure.restore()
    rest_s = min(_FIRST_REST_S * 2 ** min(failures, 10), _LONGEST_REST_S)
    for _ in range(round(rest_s * probe.camera.mode.fps)):
        yield replace(probe.plain(), bracketing_failed=True)


def gain_control(probe: Probe) -> Shooting[None]:
    """Give the plain picture until the camera obeys, which may be never."""
    failures = 0
    while not (yield from probe.take_control()):
        yield from rest(probe, failures, no_control(probe.camera))
        failures += 1


def prepare(probe: Probe, settings: CaptureSettings, planner: Planner | None) -> Shooting[Profile]:
    """Find the camera's profile, and set `planner` for the scene."""
    profile = settings.profile or _remembered(probe.camera)
    stills = (yield from probe.sweep()) if planner or not profile else []
    profile = profile or (yield from _calibrated(probe, stills))
    if planner:
        plan(planner, Gauge(profile), stills)
    return profile


def plan(planner: Planner, gauge: Gauge, stills: Sequence[Still]) -> None:
    planner.choose([gauge.read(still.frames[1]) for still in stills], [still.time_s for still in stills])


def stacks_and_ev(stills: Sequence[Still]) -> tuple[list[list[np.ndarray]], tuple[float, ...]]:
    """The first two arguments of `calibrate`."""
    stacks = [[still.frames[take] for still in stills] for take in range(2)]
    return stacks, tuple(float(np.log2(still.time_s / stills[0].time_s)) for still in stills)


def profile_path(camera: Camera) -> Path:
    """Where a camera's profile is remembered. Each format has levels and noise of its own."""
    key = "\n".join((camera.device.name, camera.device.serial, camera.mode.format))
    return cache_folder() / "cameras" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"


def _remembered(camera: Camera) -> Profile | None:
    try:
        profile = Profile.load(profile_path(camera))
    except HdrVideoError:  # missing or damaged
        return None
    log.info("Using the profile remembered in %s", profile_path(camera))
    return profile


def _calibrated(probe: Probe, stills: Sequence[Still]) -> Shooting[Profile]:
    """The fit runs beside the camera, which meanwhile shows its best single exposure."""
    log.info("Calibrating %s", probe.camera.device)
    with ThreadPoolExecutor(1, "hdrvideo-calibration") as pool:
        fit = pool.submit(_fit_and_remember, probe.camera, stills)
        best = min(stills, key=lambda still: abs(still.frames[1][::8, ::8].mean() - _MID_GREY))
        try:
            yield from probe.expose(best.time_s)
            while not fit.done():
                yield probe.plain()
        finally:
            if not fit.done():  # interrupted: do not leave the controls locked while the pool winds up
                probe.camera.exposure.restore()
        return fit.result()


def _fit_and_remember(camera: Camera, stills: Sequence[Still]) -> Profile:
    from hdrvideo.calibration.calibrate import calibrate  # slow to import, and needed once for a camera

    try:
        found = calibrate(*stacks_and_ev(stills), moving=True, name=camera.device.name)
    except HdrVideoError as error:
        log.warning("Taking %s to be sRGB for now: %s", camera.device, error)
        return Profile.srgb()
    if found.quality != "poor":
        try:
            found.profile.save(profile_path(camera))
            log.info("The fit is %s, and is remembered in %s", found.quality, profile_path(camera))
        except HdrVideoError as error:
            log.warning("The profile will not be remembered: %s", error)
    return found.profile
