"""What a stack was shot with: the camera's response, and the true exposures."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from hdrvideo.calibration.calibrate import calibrate
from hdrvideo.calibration.exposures import listed, measure_ev
from hdrvideo.calibration.noise import measure_noise
from hdrvideo.calibration.profile import Profile, with_changes
from hdrvideo.calibration.samples import sample
from hdrvideo.calibration.spline import USUAL_EXPONENT
from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.stack.clip_level import for_stretched
from hdrvideo.jobs.stack.movement import Alignment
from hdrvideo.jobs.stack.settings import is_too_wide
from hdrvideo.jobs.stack.shots import RAW_GAMMA, Stack

log = logging.getLogger(__name__)

_NOTICEABLE_STOPS = 0.4  # a stated step that is further out is wrong, even for a profile that is only named
_MEASURABLE_STOPS = (
    0.1  # the camera's own profile tells this much, which is more than shutter labels round by
)
_STEP_STOPS = 0.02  # measured exposures are rounded to this, so that the brackets of a shoot share tables
_TILE = 32  # pixels: calibration's sample keeps each pixel's neighbours, against which noise is measured
_SAMPLE_PIXELS = 2_000_000  # of each shot; calibration looks at fewer than that
_NOISE_PATCHES = 20_000


@dataclass(frozen=True, eq=False)
class Identified:
    """`profile` is for the shots as they are held. `fit` is its quality, if it was calibrated from them."""

    profile: Profile
    ev: tuple[float, ...]
    origin: str
    fit: str | None = None


def common_part(
    stack: Stack, missing: Sequence[np.ndarray], thin: bool = False
) -> Callable[[np.ndarray], np.ndarray]:
    """What gives, of any picture of this size, a column of the tiles that every shot covers.

    If all is covered it gives the picture itself, unless that is to be made `thin`.
    """
    rows, columns = (side // _TILE for side in stack.shots[0].shape[:2])
    gaps = np.any(missing, axis=0)
    if not (rows and columns and (thin or gaps.any())):
        return lambda shot: shot
    height, width = (
        math.ceil(n * _TILE * a / b)
        for n, a, b in zip((rows, columns), gaps.shape, stack.shots[0].shape, strict=False)
    )
    covered = (
        cv2.resize(gaps[:height, :width] * np.float32(1), (columns, rows), interpolation=cv2.INTER_AREA) == 0
    )
    tiles = np.argwhere(covered if covered.any() else ~covered)
    down, across = tiles[
        np.linspace(0, len(tiles) - 1, min(len(tiles), _SAMPLE_PIXELS // _TILE**2)).astype(int)
    ].T

    def pick(shot: np.ndarray) -> np.ndarray:
        grid = shot[: rows * _TILE, : columns * _TILE].reshape(rows, _TILE, columns, _TILE, 3)
        return grid[down, :, across].reshape(-1, _TILE, 3)

    return pick


def assumed_profile(stack: Stack) -> Profile:
    return Profile.gamma(stack.gamma) if stack.gamma else Profile.srgb()


def identify(stack: Stack, alignment: Alignment, profile: Profile | None, is_own: bool = False) -> Identified:
    """The camera and the exposures: whichever is not given is found from the shots, and the rest checked.

    `profile` is for the files' codes. If it `is_own`, it was calibrated for this very camera.
    """
    shots = list(map(common_part(stack, alignment.missing), stack.shots))
    if stack.is_raw:
        if profile and profile.name != "linear":
            log.warning("Ignoring --profile: raw files are linear.")
        known = Profile.gamma(RAW_GAMMA)
        ev, origin = _exposures(stack, shots, known, is_own=True)
        noise = measure_noise([sample([shots], _NOISE_PATCHES)], [np.array(ev)], known, 0)
        found = Identified(with_changes(known, noise=noise), ev, origin)
    elif profile:
        known = for_stretched(profile, stack.code_gain)
        found = Identified(known, *_exposures(stack, shots, known, is_own))
    else:
        found = _calibrated(stack, shots)
    if is_too_wide(found.ev):
        raise HdrVideoError("the shots measure too far apart to merge; state them with --times")
    return found


def _calibrated(stack: Stack, shots: Sequence[np.ndarray]) -> Identified:
    stated, exponent = stack.stated, stack.gamma or USUAL_EXPONENT
    name = stack.headers[0].tags.camera or stack.paths[0].absolute().parent.name
    known = stated.ev if stated and any(stated.ev) else None
    # Shots of one exposure say nothing about the response, so one of them stands for the rest.
    ev, first, each = np.unique(known or range(len(shots)), return_index=True, return_inverse=True)
    try:
        found = calibrate([[shots[i] for i in first]], known and ev.tolist(), exponent=exponent, name=name)
    except HdrVideoError as error:
        if not stated:
            raise HdrVideoError(f"{error} Or state the exposures with --times.") from error
        profile = assumed_profile(stack)
        log.warning("Taking the camera to be %s, as these shots %s", profile.name, error)
        return Identified(profile, stated.ev, stated.origin)
    origin = stated.origin if stated and known else "the pixels"
    return Identified(found.profile, tuple(found.ev[i] for i in each), origin, found.quality)


def _exposures(
    stack: Stack, shots: Sequence[np.ndarray], profile: Profile, is_own: bool
) -> tuple[tuple[float, ...], str]:
    stated = stack.stated
    try:
        measured = np.round(np.array(measure_ev(shots, profile)) / _STEP_STOPS) * _STEP_STOPS
    except HdrVideoError:
        if not stated:
            raise
        return stated.ev, stated.origin
    if not stated:
        return tuple(measured.tolist()), "the pixels"
    error = np.abs(np.diff(measured) - np.diff(stated.ev))
    if is_wrong := error.max() > _NOTICEABLE_STOPS:
        cure = "Check it." if stated.by_user else "Using those; --times overrides them."
        log.warning(
            "%s gives %s stops, but the shots look like %s. %s",
            stated.origin,
            listed(stated.ev),
            listed(measured),
            cure,
        )
    if not stated.by_user and (is_wrong or stack.is_raw or (is_own and error.max() > _MEASURABLE_STOPS)):
        return tuple(measured.tolist()), "the pixels" if is_wrong else stated.origin
    return stated.ev, stated.origin
