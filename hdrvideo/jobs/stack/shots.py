"""A stack's files, read and put in order of exposure."""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import cv2
import numpy as np

from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.colour.primaries import Primaries
from hdrvideo.compute.threads import thread_count
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.stack.stated import Stated, stated_exposures
from hdrvideo.media import names
from hdrvideo.media.stills.reader import read_still
from hdrvideo.media.stills.still import Still
from hdrvideo.stages.resample import reduction

log = logging.getLogger(__name__)

_MAX_READERS = 3  # each holds several copies of its picture
_SAMPLE_PIXELS = 100_000


@dataclass(frozen=True, eq=False)
class Stack:
    """Upright shots of one size and depth, shortest exposure first.

    Later steps replace the items of `shots`, so that no second copy of a large stack is ever held.
    """

    paths: list[Path]
    shots: list[np.ndarray]
    stated: Stated | None
    primaries: Primaries
    gamma: float | None


def stack_files(inputs: Sequence[Path]) -> list[Path]:
    """The shots that files, folders and patterns stand for."""
    paths = []
    for name in inputs:
        if not name.is_dir():
            paths += names.files_of(name)
            continue
        pictures = names.stills_in(name, names.PICTURE_ENDINGS)
        paths += (shots := names.of_commonest_kind(pictures))
        if others := [path.name for path in pictures if path not in shots]:
            log.info("Passing over pictures of another kind in %s: %s", name, ", ".join(others))
    return paths


def read_stack(paths: Sequence[Path], times_s: Sequence[float] | None = None) -> Stack:
    """`times_s` go with `paths`, and take the place of whatever the files say."""
    if times_s and len(times_s) != len(paths):
        raise SettingError("times", f"lists {len(times_s)} exposures for {len(paths)} shots")
    stored = _read_all(paths, own_rgb=True)
    if len({(shot.colour, shot.gamma) for shot in stored}) > 1:
        stored.clear()
        stored = _read_all(paths, own_rgb=False)
    primaries, gamma = stored[0].colour.primaries, stored[0].gamma
    shots = _upright(stored)
    _check_sizes(paths, shots)
    if len({shot.dtype for shot in shots}) > 1:
        shots = [shot * np.uint16(257) if shot.dtype == np.uint8 else shot for shot in shots]
    brightness = np.array([sampled(shot).mean() / np.iinfo(shot.dtype).max for shot in shots])
    order, stated = stated_exposures(paths, brightness, times_s)
    return Stack([paths[i] for i in order], [shots[i] for i in order], stated, primaries, gamma)


def check_count(inputs: Sequence[Path], paths: Sequence[Path]) -> None:
    if len(paths) == 1:
        with names.reading(paths[0]):
            pass
    if len(paths) < 2:
        raise HdrVideoError(
            f"a stack needs at least two JPEG, PNG or TIFF shots, and {inputs[0]} gives {len(paths)}. "
            "For one picture use `hdrvideo expand`, and for video `hdrvideo convert`."
        )
    if len(paths) > MAX_EXPOSURES:
        raise HdrVideoError(
            f"{len(paths)} shots in {paths[0].parent} are more than the {MAX_EXPOSURES} that can be merged. "
            "Name those of one stack, or use `hdrvideo convert` for footage."
        )


def sampled(shot: np.ndarray) -> np.ndarray:
    step = reduction(shot.shape, _SAMPLE_PIXELS)
    return shot[::step, ::step]


def _read_all(paths: Sequence[Path], own_rgb: bool) -> list[Still]:
    with ThreadPoolExecutor(min(thread_count(), _MAX_READERS)) as pool:
        return list(pool.map(lambda path: read_still(path, srgb=not own_rgb), paths))


def _upright(stored: list[Still]) -> list[np.ndarray]:
    """Empties `stored`. A camera that points up or down tags its shots at random, so odd tags are checked."""
    usual = mode(shot.orientation for shot in stored)
    model = _outline(usual.upright(sampled(next(s.pixels for s in stored if s.orientation == usual))))
    shots = []
    while stored:
        shot = stored.pop(0)
        pixels, own = shot.pixels, shot.orientation
        if own != usual:
            own = max(own, usual, key=lambda way: np.vdot(model, _outline(way.upright(sampled(pixels)))))
        shots.append(own.upright(pixels))
    return shots


def _outline(shot: np.ndarray) -> np.ndarray:
    """Which parts are lighter than the median, whatever the exposure."""
    small = cv2.resize(shot, (32, 32), interpolation=cv2.INTER_AREA).sum(axis=2)
    return np.sign(small - np.median(small))


def _check_sizes(paths: Sequence[Path], shots: Sequence[np.ndarray]) -> None:
    height, width, _ = usual = mode(shot.shape for shot in shots)
    for path, shot in zip(paths, shots, strict=True):
        if shot.shape != usual:
            raise HdrVideoError(
                f"{path} is {shot.shape[1]}x{shot.shape[0]}, but the other shots are {width}x{height}; "
                "leave it out, or turn or scale it to match"
            )
