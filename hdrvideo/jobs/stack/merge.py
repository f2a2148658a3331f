"""A stack to radiance: aligned, calibrated, deghosted, and merged a strip at a time."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.primaries import REC709, conversion
from hdrvideo.compute import Array, Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.jobs.stack.camera import align_stack, common_part, identify
from hdrvideo.jobs.stack.settings import EXTREMES, Merging
from hdrvideo.jobs.stack.shots import Stack, read_stack
from hdrvideo.stages.merge import Merger
from hdrvideo.stages.stack.align import rescaled, uncovered
from hdrvideo.stages.stack.debevec import WeightedMerger
from hdrvideo.stages.stack.deghost import Deghoster, outwards
from hdrvideo.stages.stack.ghosts import find_ghosts, working_copy

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.001
_STRIP_PIXELS = 250_000
_TABLE_SIZE = 512  # a stack's tables are used once, and these take a quarter of the time to solve

_MergeStrips = Callable[[Sequence[np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Merged:
    radiance: np.ndarray
    profile: Profile
    ev: tuple[float, ...]


def merge_stack(
    kernel: Kernel,
    paths: Sequence[Path],
    settings: Merging,
    times_s: Sequence[float] | None = None,
    profile: Profile | None = None,
) -> Merged:
    """With no `profile` the camera is calibrated from the shots. `times_s` go with `paths`."""
    stack = read_stack(paths, times_s)
    reference, motions = align_stack(stack, settings.align, settings.reference)
    log.info("%d shots; the reference is %s", len(paths), stack.paths[reference].name)
    profile, ev = identify(stack, common_part(stack.shots, motions), profile)
    try:
        ev = checked_ev(ev, repeats=True)
    except SettingError as error:
        raise HdrVideoError("the shots measure too far apart to merge; state them with --times") from error
    _deghost(kernel, stack, reference, motions, profile, ev, settings.motion)
    merge: _MergeStrips
    if settings.estimator == "debevec":
        merge = WeightedMerger(profile, ev, stack.shots[0].dtype, settings.extremes or EXTREMES[0]).radiance
    else:
        merge = _through_tables(kernel, profile, ev)
    return Merged(_in_strips(stack, merge), profile, ev)


def _deghost(
    kernel: Kernel,
    stack: Stack,
    reference: int,
    motions: Sequence[np.ndarray],
    profile: Profile,
    ev: Sequence[float],
    motion: str,
) -> None:
    """Replace in each shot what has moved, and the edge that alignment left uncovered."""
    shots, small = stack.shots, working_copy(stack.shots[0]).shape[:2]
    deghoster, left_out = Deghoster(kernel, shots, ev, profile), 0.0
    for index, nearer in outwards(len(shots), reference):
        stops = ev[index] - ev[nearer]
        missing = uncovered(np.ones(small, bool), rescaled(motions[index], shots[0].shape, small))
        ghosts = np.zeros(small, bool)
        if motion != "off":
            ghosts = _ghosts(shots, index, nearer, profile, stops)
        if motion == "flow":
            shots[index] = _along_flow(kernel, shots[index], shots[nearer], profile, stops)
            ghosts = _ghosts(shots, index, nearer, profile, stops, ghosts)
        left_out += np.mean(ghosts & ~missing) / len(shots)
        deghoster.replace(index, nearer, ghosts, missing)
    if left_out > _NOTABLE_SHARE:
        log.info("Something moved: left out %.1f%% of the shots to avoid ghosts", 100 * left_out)


def _ghosts(
    shots: Sequence[np.ndarray],
    index: int,
    nearer: int,
    profile: Profile,
    stops: float,
    suspect: np.ndarray | None = None,
) -> np.ndarray:
    short, long = (working_copy(shots[which]) for which in sorted((index, nearer)))
    return find_ghosts(short, long, profile, abs(stops), suspect)


def _along_flow(
    kernel: Kernel, pixels: np.ndarray, neighbour: np.ndarray, profile: Profile, stops: float
) -> np.ndarray:
    from hdrvideo.stages.motion.flow import STILL, FlowFinder
    from hdrvideo.stages.motion.warp import aligned

    current, targets = Frame(neighbour), [Frame(pixels, slot=1)]
    motions = FlowFinder(profile, (0, stops), current.codes.size, STILL).motions(current, targets, targets)
    return kernel.run(aligned(kernel, targets, motions, sharp=True), dtype=pixels.dtype).numpy()


def _through_tables(kernel: Kernel, profile: Profile, ev: tuple[float, ...]) -> _MergeStrips:
    merger = Merger(kernel, Tables._build(profile, ev, size=_TABLE_SIZE))
    light: Array | None = None

    def merge(strips: Sequence[np.ndarray]) -> np.ndarray:
        nonlocal light
        for slot, strip in enumerate(strips):
            merger.put(slot, Array(strip), eight_bit=strip.dtype == np.uint8)
        light = kernel.run(merger.radiance(), light)
        return light.numpy()

    return merge


def _in_strips(stack: Stack, merge: _MergeStrips) -> np.ndarray:
    """The last strip overlaps the one before, so that all are one size and buffers are used again."""
    height, width = stack.shots[0].shape[:2]
    rows = min(max(_STRIP_PIXELS // width, 1), height)
    radiance = np.empty((height, width, 3), np.float32)
    for top in [*range(0, height - rows, rows), height - rows]:
        light = merge([shot[top : top + rows] for shot in stack.shots])
        if stack.primaries != REC709:
            light = np.maximum(cv2.transform(light, conversion(stack.primaries, REC709)), 0)
        radiance[top : top + rows] = light
    return radiance
