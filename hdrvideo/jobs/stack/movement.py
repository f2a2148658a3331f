"""What moved between a stack's shots: the camera, which is undone, and things, which are left out."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.jobs.stack.shots import Stack
from hdrvideo.stages.stack.align import (
    find_motions,
    largest_shift,
    relative_to,
    rescaled,
    uncovered,
    undone,
    usual_framing,
)
from hdrvideo.stages.stack.deghost import Deghoster, outwards
from hdrvideo.stages.stack.ghosts import find_ghosts, working_copy
from hdrvideo.stages.stack.likeness import look_different
from hdrvideo.stages.stack.perspective import undo_motions
from hdrvideo.stages.stack.reference import best_reference

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Alignment:
    """Attributes:
    missing: For each shot, at the size of a working copy: where it is out of view or transparent.
    shift_pixels: The furthest that any corner was moved.
    """

    reference: int
    missing: list[np.ndarray]
    shift_pixels: float


def align_stack(stack: Stack, method: str, wanted: Path | None = None) -> Alignment:
    """Replaces the shots. The reference is the one named `wanted`, or else the best."""
    shots, shape = stack.shots, stack.shots[0].shape
    named = _index_of(stack, wanted) if wanted else None
    motions = find_motions(shots, method)
    reference = best_reference(shots, motions) if named is None else named
    motions = relative_to(
        usual_framing(reference, motions, shape) if named is None else named, motions, shape
    )
    opaque = [stack.opaque(index) for index in range(len(shots))]
    undo_motions(shots, motions)
    for index, motion in enumerate(motions):
        if (alpha := stack.alphas[index]) is not None:
            stack.alphas[index] = undone(alpha, motion)
    missing = [uncovered(own, rescaled(m, shape, own.shape)) for own, m in zip(opaque, motions, strict=True)]
    return Alignment(reference, missing, max(largest_shift(motion, shape) for motion in motions))


def check_one_scene(stack: Stack, cure: str = "", refuse: bool = True) -> None:
    for (path, short), (other, long) in pairwise(zip(stack.paths, stack.shots, strict=True)):
        if look_different(short, long):
            if refuse:
                raise HdrVideoError(f"{path} and {other} show different scenes. {cure}".strip())
            log.warning("%s and %s seem to show different scenes, and are merged all the same.", path, other)
            return


def deghost_stack(
    kernel: Kernel,
    shots: list[np.ndarray],
    ev: Sequence[float],
    profile: Profile,
    alignment: Alignment,
    motion: str,
) -> float:
    """Replace in each shot what has moved or is missing. Returns the share of all pixels that had moved."""
    deghoster, reference = Deghoster(kernel, shots, ev, profile), alignment.reference
    none = np.zeros_like(gaps := alignment.missing[reference])
    for other in sorted(range(len(shots)), key=lambda index: abs(index - reference))[1:]:
        deghoster.replace(reference, other, none, gaps & ~alignment.missing[other], alignment.missing[other])
        gaps = gaps & alignment.missing[other]

    def ghosts_between(pair: list[int], missing: np.ndarray, suspect: np.ndarray | None = None) -> np.ndarray:
        short, long = (working_copy(shots[index]) for index in pair)
        return find_ghosts(short, long, profile, abs(ev[pair[1]] - ev[pair[0]]), missing, suspect)

    left_out = 0.0
    for index, nearer in outwards(len(shots), reference):
        missing, pair = alignment.missing[index], sorted((index, nearer), key=ev.__getitem__)
        ghosts = none if motion == "off" else ghosts_between(pair, missing)
        if motion == "flow":
            stops = ev[index] - ev[nearer]
            shots[index] = _along_flow(kernel, shots[index], shots[nearer], profile, stops)
            ghosts = ghosts_between(pair, missing, ghosts)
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


def _index_of(stack: Stack, wanted: Path) -> int:
    for same in (lambda path: path.resolve() == wanted.resolve(), lambda path: path.name == str(wanted)):
        if found := [index for index, path in enumerate(stack.paths) if same(path)]:
            return found[0]
    raise SettingError("reference", f"must name one of the shots, such as {stack.paths[0].name}")
