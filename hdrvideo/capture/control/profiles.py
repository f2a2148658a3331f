"""A camera's profile: remembered, checked against the pixels at each start, and otherwise calibrated."""

import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import Camera
from hdrvideo.capture.control.histogram import HistogramSampler
from hdrvideo.capture.control.task import CaptureTask, in_background
from hdrvideo.errors import HdrVideoError
from hdrvideo.paths import cache_folder

log = logging.getLogger(__name__)

Stacks = Sequence[Sequence[np.ndarray]]

_REVISION = "2"  # raise it when calibration measures something new, to retire what is remembered
_CLEARLY_BETTER = 0.7  # of the old error; short of that the fault is in the sweep, as under a flickering lamp
_FIT_STOPS = 0.1  # of error in a ratio of two stops or more; a profile that fits gives about 0.03


def profile_path(camera: Camera) -> Path:
    """Where a camera's profile is remembered. Each format has levels and noise of its own."""
    key = "\n".join((_REVISION, camera.device.name, camera.device.serial, camera.mode.format))
    return cache_folder() / "cameras" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"


def find_profile(
    camera: Camera, stacks: Stacks, ev: Sequence[float] | None, *, remember: bool
) -> CaptureTask[Profile]:
    """`ev` is None if the camera's gain has changed the ratios. The plain picture goes on during a fit."""
    known, error_stops = _remembered(camera), np.inf
    if known and (error_stops := _error_stops(known, stacks[0], ev)) < _FIT_STOPS:
        log.info("Using the profile remembered in %s", profile_path(camera))
        return known
    log.info("Calibrating %s%s", camera.device, " again: its remembered profile does not fit" * bool(known))

    def fit() -> Profile:
        from hdrvideo.calibration.calibrate import calibrate  # slow to import, and seldom needed

        try:
            found = calibrate(stacks, ev, moving=True, name=camera.device.name)
        except HdrVideoError as error:
            log.warning(
                "Taking %s to be %s for now: %s", camera.device, "as before" if known else "sRGB", error
            )
            return known or Profile.srgb()
        if known and _error_stops(found.profile, stacks[0], ev) > _CLEARLY_BETTER * error_stops:
            return known
        if remember and found.quality != "poor":
            _remember(camera, found.profile)
        return found.profile

    return (yield from in_background(fit, camera.read))


def _remembered(camera: Camera) -> Profile | None:
    try:
        return Profile.load(profile_path(camera))
    except HdrVideoError:  # missing or damaged
        return None


def _remember(camera: Camera, profile: Profile) -> None:
    try:
        profile.save(profile_path(camera))
        log.info("The profile is remembered in %s", profile_path(camera))
    except HdrVideoError as error:
        log.warning("The profile will not be remembered: %s", error)


def _error_stops(profile: Profile, stack: Sequence[np.ndarray], ev: Sequence[float] | None) -> float:
    """Through the right response, shadows and highlights give one ratio, and it is the stated one.

    The median over pairs of frames passes over one that the camera rounded, or that a lamp has banded.
    """
    histograms = list(map(HistogramSampler(profile).sample, stack))
    errors, gap = [], 2 if ev and len(stack) > 2 else 1
    for index in range(len(stack) - gap):
        if (ratios := histograms[index + gap].ratios_stops(histograms[index])) is not None:
            expected = ev[index + gap] - ev[index] if ev else np.median(ratios)
            errors.append(np.abs(ratios - expected).mean())
    return float(np.median(errors)) if errors else 0.0
