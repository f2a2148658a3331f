"""A stack to radiance: aligned, calibrated, deghosted, and merged a strip at a time."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from hdrvideo.calibration.exposures import listed
from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import NEAR_CLIP
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import ColourSpace
from hdrvideo.compute import Array, Kernel
from hdrvideo.errors import SettingError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.stack.camera import Alignment, Identified, align_stack, check_one_scene, identify
from hdrvideo.jobs.stack.clip_level import for_files
from hdrvideo.jobs.stack.settings import EXTREMES, Merging
from hdrvideo.jobs.stack.shots import RAW_GAMMA, SHOOT_HINT, Stack, read_stack
from hdrvideo.jobs.stack.stated import exif_stops
from hdrvideo.media.stills.still import Sensor
from hdrvideo.media.stills.tags import Tags
from hdrvideo.stages.merge import Merger
from hdrvideo.stages.stack.debevec import WeightedMerger
from hdrvideo.stages.stack.deghost import Deghoster, outwards
from hdrvideo.stages.stack.ghosts import find_ghosts, working_copy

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
    if in_shoot or (settings.count is None and settings.stops is None):  # either vouches for one stack
        check_one_scene(stack)
    report(2, _STEPS)
    camera = identify(stack, alignment, settings.profile, is_own)
    profile, ev, reference = (
        camera.profile,
        tuple(round(stops, 6) for stops in camera.ev),
        alignment.reference,
    )
    _describe(stack, alignment, camera)
    report(3, _STEPS)
    left_out = _deghost(Deghoster(kernel, stack.shots, ev, profile), stack.shots, alignment, settings.motion)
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
        bracket=None if stack.is_raw else Bracket(profile, ev),  # its profile is only how it was held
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


def _deghost(deghoster: Deghoster, shots: list[np.ndarray], alignment: Alignment, motion: str) -> float:
    """Replace in each shot what has moved or is missing. Returns `Merged.left_out`."""
    ev, profile, reference = deghoster.ev, deghoster.profile, alignment.reference
    none = np.zeros_like(gaps := alignment.missing[reference])
    for other in sorted(range(len(shots)), key=lambda index: abs(index - reference))[1:]:
        deghoster.replace(reference, other, none, gaps & ~alignment.missing[other])
        gaps = gaps & alignment.missing[other]

    def ghosts_between(pair: list[int], suspect: np.ndarray | None = None) -> np.ndarray:
        short, long = (working_copy(shots[index]) for index in pair)
        return find_ghosts(short, long, profile, abs(ev[pair[1]] - ev[pair[0]]), suspect)

    left_out = 0.0
    for index, nearer in outwards(len(shots), reference):
        missing, pair = alignment.missing[index], sorted((index, nearer), key=ev.__getitem__)
        ghosts = none if motion == "off" else ghosts_between(pair)
        if motion == "flow":
            stops = ev[index] - ev[nearer]
            shots[index] = _along_flow(deghoster.kernel, shots[index], shots[nearer], profile, stops)
            ghosts = ghosts_between(pair, ghosts)
        left_out += float(np.mean(ghosts & ~missing)) / len(shots)
        deghoster.replace(index, nearer, ghosts, missing)
    return left_out


def _along_flow(
    kernel: Kernel, pixels: np.ndarray, neighbour: np.ndarray, profile: Profile, stops: float
) -> np.ndarray:
    from hdrvideo.stages.motion.flow import STILL, FlowFinder
    from hdrvideo.stages.motion.warp import aligned

    current, targets = Frame(neighbour), [Frame(pixels, slot=1)]
    motions = FlowFinder(profile, (0, stops), current.codes.size, STILL).motions(current, targets, targets)
    return kernel.run(aligned(kernel, targets, motions, sharp=True), dtype=pixels.dtype).numpy()


def _replace_clipped(shots: Sequence[np.ndarray], ev: Sequence[float]) -> None:
    """Demosaicing spreads a clipped photosite to the other channels around it. The shorter shot stands in."""
    square = np.ones((_DEMOSAIC_PIXELS, _DEMOSAIC_PIXELS), np.uint8)
    rows = max(_STRIP_PIXELS // shots[0].shape[1], 1)
    for index in range(1, len(shots)):
        unclipped = cv2.inRange(shots[index], np.zeros(3), np.full(3, NEAR_CLIP[1] * 65535))
        clipped, gain = (
            cv2.bitwise_not(cv2.erode(unclipped, square)),
            2 ** ((ev[index] - ev[index - 1]) / RAW_GAMMA),
        )
        for strip in (np.s_[top : top + rows] for top in range(0, len(clipped), rows)):
            shorter = shots[index - 1][strip]
            cv2.copyTo(cv2.addWeighted(shorter, gain, shorter, 0, 0), clipped[strip], shots[index][strip])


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
        light = merge([shot[top : top + rows] for shot in shots])
        radiance[top : top + rows] = sensor.develop(light) if sensor else light
    return radiance
