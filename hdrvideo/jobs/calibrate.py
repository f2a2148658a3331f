"""A camera's profile from whatever the user has: stacks, alternating footage, or another program's curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from hdrvideo.calibration.calibrate import METHODS, Method, calibrate
from hdrvideo.calibration.result import Calibration
from hdrvideo.calibration.spline import USUAL_EXPONENT
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.errors import HdrVideoError, SettingError, check_choice
from hdrvideo.jobs.stack.camera import align_stack, assumed_exponent, common_part
from hdrvideo.jobs.stack.shots import check_count, read_stack, stack_files
from hdrvideo.jobs.survey import sample_footage
from hdrvideo.media import names
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.reader import read_still

_KEPT_PIXELS = 3_000_000  # of each shot, when there are several stacks
_BAND_ROWS = 32


@dataclass(frozen=True, kw_only=True)
class Calibrating:
    """How a camera is calibrated.

    Attributes:
        ev: Stops, for a stack's files in the order given, or for the cycle of footage.
        exponent: The mid-tone exponent to assume if no exposures are stated.
        dark: A picture taken with the lens covered.
    """

    ev: tuple[float, ...] | None = None
    method: str = "auto"
    exponent: float | None = None
    dark: Path | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)


def calibrate_files(inputs: Sequence[Path], settings: Calibrating, name: str) -> Calibration:
    """Pictures are one stack, and each folder is another. Footage comes alone."""
    if not any(_is_footage(path, settings) for path in inputs):
        pictures = [path for path in inputs if not _holds_frames(path)]
        groups = [[path] for path in inputs if _holds_frames(path)] + [pictures] * bool(pictures)
        return _from_stacks(groups, settings, name)
    if len(inputs) > 1:
        footage = next(path for path in inputs if _is_footage(path, settings))
        open_source(footage)
        raise HdrVideoError(
            f"{footage} is footage, which is calibrated by itself; leave out the other inputs"
        )
    return _from_footage(inputs[0], settings, name)


def _holds_frames(path: Path) -> bool:
    return path.is_dir() or names.is_pattern(path)


def _is_footage(path: Path, settings: Calibrating) -> bool:
    """A folder is, if it has more frames than a stack can, or at least two cycles of the stated exposures."""
    if not _holds_frames(path):
        return names.ending(path) not in names.PICTURE_ENDINGS
    count = len(names.files_of(path))
    return count > MAX_EXPOSURES or bool(settings.ev and count >= 2 * len(settings.ev))


def _from_footage(path: Path, settings: Calibrating, name: str) -> Calibration:
    source = open_source(path)
    stacks = sample_footage([source], settings.ev).stacks
    dark = _read_dark(settings.dark, (source.height, source.width))
    if dark is not None:  # reduced as the sample is
        dark = cv2.resize(dark, stacks[0][0].shape[1::-1], interpolation=cv2.INTER_NEAREST)
    return calibrate(
        stacks,
        settings.ev and sorted(settings.ev),
        method=cast(Method, settings.method),
        moving=True,
        dark=dark,
        exponent=USUAL_EXPONENT if settings.exponent is None else settings.exponent,
        name=name,
    )


def _from_stacks(groups: Sequence[Sequence[Path]], settings: Calibrating, name: str) -> Calibration:
    times_s = settings.ev and [2.0**stops for stops in settings.ev]
    stacks, stated, dark = [], [], None
    for inputs in groups:
        paths = stack_files(inputs)
        check_count(inputs, paths)
        stack = read_stack(paths, times_s)
        dark = _read_dark(settings.dark, stack.shots[0].shape[:2])
        shots = stack.shots
        if dark is None:  # aligning would move the sensor's pattern away from the dark frame's
            shots = common_part(shots, align_stack(stack, "auto")[1])
        if len(groups) > 1:
            shots, dark = [_thinned(shot) for shot in shots], None if dark is None else _thinned(dark)
        stacks.append(shots)
        stated += [stack.stated.ev] if stack.stated else []
    if 0 < len(stated) < len(stacks):
        raise HdrVideoError(
            "only some of these stacks state their exposures; leave out the rest, or give each a list file"
        )
    return calibrate(
        stacks,
        stated or None,
        method=cast(Method, settings.method),
        dark=dark,
        exponent=assumed_exponent(stack) if settings.exponent is None else settings.exponent,
        name=name,
    )


def _thinned(shot: np.ndarray) -> np.ndarray:
    """Bands of whole rows, in which pixels keep the neighbours that noise is measured against."""
    step = math.ceil(math.prod(shot.shape[:2]) / _KEPT_PIXELS)
    return shot[np.arange(len(shot)) // _BAND_ROWS % step == 0]


def _read_dark(path: Path | None, shape: tuple[int, ...]) -> np.ndarray | None:
    if path is None:
        return None
    stored = read_still(path)
    dark = stored.orientation.upright(stored.pixels)
    if dark.shape[:2] != shape:
        raise SettingError(
            "dark",
            f"{path} is {dark.shape[1]}x{dark.shape[0]}, but the frames are {shape[1]}x{shape[0]}",
        )
    return dark
