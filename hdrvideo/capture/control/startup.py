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
from hdrvideo.capture.control.histogram import HistogramSampler
from hdrvideo.capture.control.planner import Planner
from hdrvideo.capture.control.stepper import CaptureTask, ExposureStepper, Step
from hdrvideo.errors import HdrVideoError
from hdrvideo.paths import cache_folder

log = logging.getLogger(__name__)

_FIRST_BACK_OFF_S, _LONGEST_BACK_OFF_S = 2.0, 60.0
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


def back_off(stepper: ExposureStepper, failures: int, problem: str) -> CaptureTask[None]:
    """Hand the camera back to its own automatics, for longer after each failure in a row."""
    if failures == 0:
        log.warning("Showing the plain picture: %s", problem)
    stepper.camera.exposure.restore()
    pause_s = min(_FIRST_BACK_OFF_S * 2 ** min(failures, 10), _LONGEST_BACK_OFF_S)
    for _ in range(round(pause_s * stepper.camera.mode.fps)):
        yield replace(stepper.plain(), bracketing_failed=True)


def acquire_exposure_control(stepper: ExposureStepper) -> CaptureTask[None]:
    """Give the plain picture until the camera obeys, which may be never."""
    failures = 0
    while not (yield from stepper.take_control()):
        yield from back_off(stepper, failures, no_control(stepper.camera))
        failures += 1


def prepare(
    stepper: ExposureStepper, settings: CaptureSettings, planner: Planner | None
) -> CaptureTask[Profile]:
    """Find the camera's profile, and set `planner` for the scene."""
    profile = settings.profile or _remembered(stepper.camera)
    steps = (yield from stepper.sweep()) if planner or not profile else []
    profile = profile or (yield from _calibrated(stepper, steps))
    if planner:
        plan(planner, HistogramSampler(profile), steps)
    return profile


def plan(planner: Planner, sampler: HistogramSampler, steps: Sequence[Step]) -> None:
    planner.choose([sampler.sample(step.frames[1]) for step in steps], [step.time_s for step in steps])


def stacks_and_ev(steps: Sequence[Step]) -> tuple[list[list[np.ndarray]], tuple[float, ...]]:
    """The first two arguments of `calibrate`."""
    stacks = [[step.frames[take] for step in steps] for take in range(2)]
    return stacks, tuple(float(np.log2(step.time_s / steps[0].time_s)) for step in steps)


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


def _calibrated(stepper: ExposureStepper, steps: Sequence[Step]) -> CaptureTask[Profile]:
    """The fit runs beside the camera, which meanwhile shows its best single exposure."""
    log.info("Calibrating %s", stepper.camera.device)
    with ThreadPoolExecutor(1, "hdrvideo-calibration") as pool:
        fit = pool.submit(_fit_and_remember, stepper.camera, steps)
        best = min(steps, key=lambda step: abs(step.frames[1][::8, ::8].mean() - _MID_GREY))
        try:
            yield from stepper.expose(best.time_s)
            while not fit.done():
                yield stepper.plain()
        finally:
            if not fit.done():  # interrupted: do not leave the controls locked while the pool winds up
                stepper.camera.exposure.restore()
        return fit.result()


def _fit_and_remember(camera: Camera, steps: Sequence[Step]) -> Profile:
    from hdrvideo.calibration.calibrate import calibrate  # slow to import, and needed once for a camera

    try:
        found = calibrate(*stacks_and_ev(steps), moving=True, name=camera.device.name)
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
