"""A camera's profile from whatever the user has: stacks, alternating footage, or another program's curve."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from hdrvideo.calibration.calibrate import METHODS, Method, calibrate
from hdrvideo.calibration.result import Calibration
from hdrvideo.calibration.spline import USUAL_EXPONENT
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.errors import HdrVideoError, SettingError, check_choice
from hdrvideo.jobs.stack.camera import common_part
from hdrvideo.jobs.stack.clip_level import for_files, stretch
from hdrvideo.jobs.stack.movement import align_stack
from hdrvideo.jobs.stack.settings import MAX_SHOTS, Merging
from hdrvideo.jobs.stack.shots import read_stack, stack_files
from hdrvideo.jobs.survey import sample_footage
from hdrvideo.media import names
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.reader import read_preview, read_still
from hdrvideo.stages.stack.likeness import brightness_stops

_OTHER_EXPOSURE_STOPS = 0.1  # between frames in order of brightness; a scene's own changes leave less

_Progress = Callable[[int, int], object]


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


def calibrate_files(
    inputs: Sequence[Path], settings: Calibrating, name: str, progress: _Progress | None = None
) -> Calibration:
    """Pictures are one stack, and each folder is another. Footage comes alone.

    `progress` is called with the steps done and their total: one for each input, and one for the fit.
    """
    report = progress or (lambda done, total: None)
    if not any(_is_footage(path, settings) for path in inputs):
        pictures = [path for path in inputs if not _holds_frames(path)]
        groups = [[path] for path in inputs if _holds_frames(path)] + [pictures] * bool(pictures)
        return _from_stacks(groups, settings, name, report)
    if len(inputs) > 1:
        footage = next(path for path in inputs if _is_footage(path, settings))
        open_source(footage, codes=True)
        raise HdrVideoError(
            f"{footage} is footage, which is calibrated by itself; leave out the other inputs"
        )
    return _from_footage(inputs[0], settings, name, report)


def is_camera(path: Path) -> bool:
    """A file or folder called `0` or `sim` comes first."""
    return path.is_char_device() or bool(
        re.fullmatch(r"(/dev/video)?\d+|sim", str(path)) and not path.exists()
    )


def calibrate_camera(address: str, method: str, name: str) -> Calibration:
    from hdrvideo.capture.feed import shoot_stacks

    return calibrate(*shoot_stacks(address), method=cast(Method, method), moving=True, name=name)


def _holds_frames(path: Path) -> bool:
    return path.is_dir() or names.is_pattern(path)


def _is_footage(path: Path, settings: Calibrating) -> bool:
    """A folder is, if it has two cycles of the stated exposures, or many frames of few exposures."""
    if not _holds_frames(path):
        return names.ending(path) not in names.SHOT_ENDINGS
    files = names.files_of(path)
    if settings.ev:
        return len(files) >= 2 * len(settings.ev)
    if not MAX_EXPOSURES < len(files) <= MAX_SHOTS:
        return len(files) > MAX_SHOTS
    stops = np.sort([brightness_stops(read_preview(file)) for file in files])
    return 2 * int(np.sum(np.diff(stops) > _OTHER_EXPOSURE_STOPS)) < len(files)


def _from_footage(path: Path, settings: Calibrating, name: str, report: _Progress) -> Calibration:
    source = open_source(path, codes=True)
    usual = 1.0 if source.colour.transfer == "linear" else USUAL_EXPONENT
    stacks = sample_footage([source], settings.ev).stacks
    dark = _read_dark(settings.dark, (source.height, source.width))
    if dark is not None:  # reduced as the sample is
        dark = cv2.resize(dark, stacks[0][0].shape[1::-1], interpolation=cv2.INTER_NEAREST)
    report(1, 2)
    found = calibrate(
        stacks,
        settings.ev and sorted(settings.ev),
        method=cast(Method, settings.method),
        moving=True,
        dark=dark,
        exponent=usual if settings.exponent is None else settings.exponent,
        name=name,
    )
    report(2, 2)
    return found


def _from_stacks(
    groups: Sequence[Sequence[Path]], settings: Calibrating, name: str, report: _Progress
) -> Calibration:
    stacks, stated, dark, gain = [], [], None, None
    for inputs in groups:
        stack = read_stack(stack_files(inputs), Merging(ev=settings.ev), gain)
        if stack.is_raw:
            raise HdrVideoError(
                f"{stack.paths[0]} is a raw file, which is linear; `merge` needs no profile for it"
            )
        dark, gain = _read_dark(settings.dark, stack.shots[0].shape[:2]), stack.code_gain
        # Aligning would move the sensor's pattern away from the dark frame's.
        pick = common_part(
            stack, align_stack(stack, "auto" if dark is None else "off").missing, len(groups) > 1
        )
        if dark is not None:
            stretch(dark := pick(dark), gain)
        stacks.append(list(map(pick, stack.shots)))
        stated += [stack.stated.ev] if stack.stated else []
        report(len(stacks), len(groups) + 1)
    if 0 < len(stated) < len(stacks):
        raise HdrVideoError(
            "only some of these stacks state their exposures; leave out the rest, or give each a list file"
        )
    found = calibrate(
        stacks,
        stated or None,
        method=cast(Method, settings.method),
        dark=dark,
        exponent=(stack.gamma or USUAL_EXPONENT) if settings.exponent is None else settings.exponent,
        name=name,
    )
    report(len(groups) + 1, len(groups) + 1)
    return replace(found, profile=for_files(found.profile, stack.code_gain))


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
