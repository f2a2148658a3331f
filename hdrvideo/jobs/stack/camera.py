"""What a stack was shot with: the camera's movement, its response, and the true exposures."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hdrvideo.calibration.calibrate import calibrate
from hdrvideo.calibration.exposures import listed, measure_ev
from hdrvideo.calibration.profile import Profile
from hdrvideo.calibration.spline import USUAL_EXPONENT
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.stack.shots import Stack
from hdrvideo.jobs.stack.stated import BY_USER
from hdrvideo.stages.stack.align import find_motions, largest_shift, relative_to, undone
from hdrvideo.stages.stack.reference import best_reference

log = logging.getLogger(__name__)

_NOTICEABLE_STOPS = 0.4


def _named(stack: Stack, wanted: Path) -> int:
    for same in (lambda path: path.resolve() == wanted.resolve(), lambda path: path.name == str(wanted)):
        if found := [index for index, path in enumerate(stack.paths) if same(path)]:
            return found[0]
    raise SettingError("reference", f"must name one of the shots, such as {stack.paths[0].name}")


def align_stack(stack: Stack, method: str, wanted: Path | None = None) -> tuple[int, list[np.ndarray]]:
    """Replaces the shots, and returns the reference and the motions that were undone."""
    motions = find_motions(stack.shots, method)
    reference = _named(stack, wanted) if wanted else best_reference(stack.shots, motions)
    motions = relative_to(reference, motions, stack.shots[0].shape)
    for index, motion in enumerate(motions):
        stack.shots[index] = undone(stack.shots[index], motion)
    if shift := max(largest_shift(motion, stack.shots[0].shape) for motion in motions):
        log.info("Alignment: moved the shots by up to %.1f pixels", shift)
    elif method != "off":
        log.info("Alignment: none needed")
    return reference, motions


def common_part(shots: Sequence[np.ndarray], motions: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Views of what every aligned shot covers."""
    height, width = shape = shots[0].shape[:2]
    edge = min(math.ceil(max(largest_shift(motion, shape) for motion in motions)), min(shape) // 4)
    return [shot[edge : height - edge, edge : width - edge] for shot in shots]


def assumed_exponent(stack: Stack) -> float:
    return stack.gamma or USUAL_EXPONENT


def identify(
    stack: Stack, shots: Sequence[np.ndarray], profile: Profile | None
) -> tuple[Profile, tuple[float, ...]]:
    """The camera and the exposures: whichever is not given is found from `shots`, and the rest checked."""
    stated = stack.stated
    if profile:
        return profile, _exposures(stack, shots, profile)
    try:
        ev, name = stated.ev if stated else None, stack.paths[0].absolute().parent.name
        found = calibrate([shots], ev, exponent=assumed_exponent(stack), name=name)
    except HdrVideoError as error:
        if not stated:
            raise HdrVideoError(f"{error} Or state the exposures with --times.") from error
        profile = Profile.gamma(stack.gamma) if stack.gamma else Profile.srgb()
        log.warning("Taking the camera to be %s, as these shots %s", profile.name, error)
        return profile, stated.ev
    log.info("%s", found.summary())
    return found.profile, found.ev


def _exposures(stack: Stack, shots: Sequence[np.ndarray], profile: Profile) -> tuple[float, ...]:
    stated = stack.stated
    try:
        measured = measure_ev(shots, profile)
    except HdrVideoError:
        if not stated:
            raise
        measured = stated.ev
    ev = stated.ev if stated else measured
    if stated and np.abs(np.diff(measured) - np.diff(ev)).max() > _NOTICEABLE_STOPS:
        ev = ev if stated.origin == BY_USER else measured
        log.warning(
            "%s gives %s stops, but with this profile the shots look like %s. %s",
            stated.origin,
            listed(stated.ev),
            listed(measured),
            "Check it, or leave out --profile."
            if ev is stated.ev
            else "Using those; --times overrides them.",
        )
    log.info("Exposures: %s stops", listed(ev))
    return ev
