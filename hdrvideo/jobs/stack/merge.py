"""A stack to radiance: aligned, calibrated, deghosted, and merged a strip at a time."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from hdrvideo.calibration.exposures import listed
from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import NEAR_CLIP
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import ColourSpace
from hdrvideo.compute import Array, Kernel
from hdrvideo.compute.threads import by_strips
from hdrvideo.errors import SettingError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.stack.camera import Identified, identify
from hdrvideo.jobs.stack.clip_level import for_files
from hdrvideo.jobs.stack.movement import Alignment, align_stack, check_one_scene, deghost_stack
from hdrvideo.jobs.stack.settings import EXTREMES, Merging
from hdrvideo.jobs.stack.shots import RAW_GAMMA, SHOOT_HINT, Stack, read_stack
from hdrvideo.jobs.stack.stated import exif_stops
from hdrvideo.media.stills.still import Sensor
from hdrvideo.media.stills.tags import Tags
from hdrvideo.stages.merge import Merger
from hdrvideo.stages.stack.debevec import WeightedMerger

log = logging.getLogger(__name__)

_STEPS = 5  # that progress is counted in: reading, aligning, calibrating, deghosting and merging
_NOTABLE_SHARE = 0.001  # of the shots' pixels: less movement is not mentioned
_NOTABLE_GAIN = 1.1  # a clip level closer to full scale than this is not mentioned
_STRIP_PIXELS = 250_000  # a strip of every shot stays in the processor's cache
_TABLE_SIZE = 512  # a stack's tables are used once, and these take a quarter of the time to solve
_EXIF_ERROR_STOPS = 0.5  # if any shot's tags are further from the rest than this, they give no scale
_DEMOSAIC_PIXELS = 5  # the width of the square in which one clipped photosite makes colours wrong

_MergeStrips = Callable[[Sequence[np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Merged:
    """Attributes:
    frame: Linear radiance in the shots' primaries, with 1.0 where the shortest exposure clips.
    profile: The camera, for the codes in its files.
    tags: The reference's, with the exposure scale if EXIF gives one.
    exif_stops: The shortest exposure on the scale of `stated.exif_stops`, if EXIF is sound.
    shots: Shortest exposure first, like `ev`.
    left_out: The share of all the shots' pixels that were ghosts.
    """

    frame: Frame
    profile: Profile
    ev: tuple[float, ...]
    tags: Tags
    exif_stops: float | None
    shots: list[Path]
    reference: Path
    origin: str
    shift_pixels: float
    left_out: float

    @property
    def radiance(self) -> np.ndarray:
        return self.frame.pixels

    def facts(self) -> dict[str, object]:
        return {
            "shots": self.shots,
            "ev": [round(stops, 3) for stops in self.ev],
            "exposures_from": self.origin,
            "reference": self.reference,
            "camera": self.profile.name,
            "shift_pixels": round(self.shift_pixels, 2),
            "left_out": round(self.left_out, 4),
            "white_nits": self.tags.white_nits,
        }


@dataclass(frozen=True)
class Shared:
    """What a bracket takes from the rest of its shoot: the camera's profile, and a raw white balance."""

    profile: Profile | None = None
    sensor: Sensor | None = None


def merge_stack(
    kernel: Kernel,
    paths: Sequence[Path],
    settings: Merging,
    progress: Callable[[int, int], object] | None = None,
    shared: Shared | None = None,
) -> Merged:
    """`progress` is called with the number of steps done, and how many there are."""
    report, in_shoot, shared = progress or (lambda done, total: None), bool(shared), shared or Shared()
    if settings.count not in (None, len(paths)):
        raise SettingError("count", f"is {settings.count}, but there are {len(paths)} shots. {SHOOT_HINT}")
    is_own = bool(shared.profile and not settings.profile)
    settings = replace(settings, profile=settings.profile or shared.profile)
    stack = read_stack(paths, settings)
    report(1, _STEPS)
    alignment = align_stack(stack, settings.align, settings.reference)
    if in_shoot:
        check_one_scene(stack, "Check --count." if settings.count else "")
    elif settings.count is None:  # a count vouches for the stack, and so nearly do its exposures
        cure = f"{SHOOT_HINT} If they are one bracket after all, add --count {len(paths)}."
        check_one_scene(stack, cure, refuse=settings.stops is None)
    report(2, _STEPS)
    camera = identify(stack, alignment, settings.profile, is_own)
    profile, reference = camera.profile, alignment.reference
    ev = tuple(round(stops, 6) for stops in camera.ev)  # so that equal steps share a table
    _describe(stack, alignment, camera)
    report(3, _STEPS)
    left_out = deghost_stack(kernel, stack.shots, ev, profile, alignment, settings.motion)
    if left_out > _NOTABLE_SHARE:
        name = stack.paths[reference].name
        log.info(
            "Something moved: it is shown as in %s, and %.1f%% of the shots is left out", name, 100 * left_out
        )
    if stack.is_raw:
        _replace_clipped(stack.shots, ev)
    report(4, _STEPS)
    merge: _MergeStrips
    if settings.estimator == "debevec":
        merge = WeightedMerger(profile, ev, stack.shots[0].dtype, settings.extremes or EXTREMES[0]).radiance
    else:
        merge = _through_tables(kernel, profile, ev)
    frame = Frame(
        _in_strips(stack.shots, merge, shared.sensor or stack.sensors[reference]),
        duration=Fraction(1),
        colour=ColourSpace("linear", stack.headers[0].colour.primaries),
        alpha=stack.alpha,
        bracket=None if stack.is_raw else Bracket(profile, ev),  # a sensor has no look to follow
    )
    if frame.alpha is not None:
        frame.pixels[frame.alpha == 0] = 0
    report(_STEPS, _STEPS)
    stops, white_nits = _exposure_scale(stack, ev)
    return Merged(
        frame=frame,
        profile=Profile.linear() if stack.is_raw else for_files(profile, stack.code_gain),
        ev=ev,
        tags=replace(stack.headers[reference].tags, white_nits=white_nits),
        exif_stops=stops,
        shots=stack.paths,
        reference=stack.paths[reference],
        origin=camera.origin,
        shift_pixels=alignment.shift_pixels,
        left_out=left_out,
    )


def _exposure_scale(stack: Stack, ev: Sequence[float]) -> tuple[float | None, float | None]:
    """`Merged.exif_stops`, and the luminance of radiance 1.0. All shots count, since each tag is rounded."""
    if (stated := exif_stops(stack.headers)) is None:
        return None, None
    stops = float(np.mean(stated - ev))
    if np.abs(stated - ev - stops).max() > _EXIF_ERROR_STOPS:
        return None, None
    nits = stack.headers[0].tags.exposure.clip_nits
    return stops, nits and float(nits * 2 ** (stated[0] - stops))


def _describe(stack: Stack, alignment: Alignment, camera: Identified) -> None:
    log.info(
        "%d shots at %s stops, going by %s", len(stack.shots), listed(np.round(camera.ev, 1)), camera.origin
    )
    if stack.stated and 2 * len(set(stack.stated.ev)) <= len(stack.shots):
        log.warning(
            "The exposures repeat, as in several brackets, and all are merged into one. %s", SHOOT_HINT
        )
    if stack.code_gain > _NOTABLE_GAIN:
        log.info("The shots clip at %.0f of 65535", 65535 / stack.code_gain)
    if alignment.shift_pixels:
        log.info("Aligned the shots, by up to %.1f pixels", alignment.shift_pixels)
    log.debug("The reference is %s", stack.paths[alignment.reference].name)


def _replace_clipped(shots: Sequence[np.ndarray], ev: Sequence[float]) -> None:
    """Demosaicing spreads a clipped photosite to the other channels around it. The shorter shot stands in."""
    for (shorter, longer), stops in zip(pairwise(shots), np.diff(ev), strict=True):
        _stand_in(shorter, longer, 2 ** (stops / RAW_GAMMA))


def _stand_in(shorter: np.ndarray, longer: np.ndarray, gain: float) -> None:
    unclipped = np.empty(longer.shape[:2], np.uint8)
    limits = np.zeros(3), np.full(3, NEAR_CLIP[1] * 65535)
    by_strips(lambda rows: cv2.inRange(longer[rows], *limits, unclipped[rows]), longer.shape)
    cv2.erode(unclipped, np.ones((_DEMOSAIC_PIXELS, _DEMOSAIC_PIXELS), np.uint8), unclipped)

    def fill(rows: slice) -> None:
        if (clipped := ~unclipped[rows]).any():
            cv2.copyTo(cv2.addWeighted(shorter[rows], gain, shorter[rows], 0, 0), clipped, longer[rows])

    by_strips(fill, longer.shape)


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


def _in_strips(shots: Sequence[np.ndarray], merge: _MergeStrips, sensor: Sensor | None) -> np.ndarray:
    """The last strip overlaps the one before, so that all are one size and buffers are used again."""
    height, width = shots[0].shape[:2]
    rows = min(max(_STRIP_PIXELS // width, 1), height)
    radiance = np.empty((height, width, 3), np.float32)
    for top in [*range(0, height - rows, rows), height - rows]:
        _store(merge([shot[top : top + rows] for shot in shots]), sensor, radiance[top : top + rows])
    return radiance


def _store(light: np.ndarray, sensor: Sensor | None, out: np.ndarray) -> None:
    by_strips(
        lambda rows: np.copyto(out[rows], sensor.develop(light[rows]) if sensor else light[rows]), out.shape
    )
