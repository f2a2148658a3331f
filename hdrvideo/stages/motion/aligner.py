"""A whole bracket at the moment of the current frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.compute import Array, Deferred, Kernel, smoothstep
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.motion.flow import QUICK, THOROUGH, FlowFinder
from hdrvideo.stages.motion.warp import aligned, steadied
from hdrvideo.stages.resample import enlarged

_UNREST_CODES = (4, 10)  # misfits between frames of one exposure: noise below, and real change above
# Another slot is the mean of two frames. With these shares of its own neighbours the current frame is
# about as clean, so that noise does not pulse with the bracket.
_NEIGHBOUR_SHARES = (0.36, 0.27)


@dataclass(frozen=True)
class Aligned:
    """`unrest` is 0 where flow explains all change between frames of one exposure, and 1 where it does not.

    Where there is none, exposures that disagree do so in every frame: at edges that were clipped before
    the picture was scaled down, say. To side with the current frame there would make them flicker.
    """

    codes: dict[int, Picture]
    unrest: Deferred | None


class Aligner:
    def __init__(
        self, kernel: Kernel, profile: Profile, ev: Sequence[float], size: tuple[int, int], thorough: bool
    ) -> None:
        self._kernel, self._size, self._thorough = kernel, size, thorough
        self._finder = FlowFinder(profile, ev, size, THOROUGH if thorough else QUICK)

    def align(self, current: Frame, neighbours: Mapping[int, Sequence[Frame]]) -> Aligned:
        """`neighbours` has one or two frames for a slot, nearest first or else in order of time."""
        codes: dict[int, Picture] = {current.slot: current.codes}
        misfits = []
        for slot, shots in neighbours.items():
            if slot != current.slot:
                targets = shots if shots[0].time_s < current.time_s < shots[-1].time_s else shots[:1]
                motions = self._finder.motions(current, targets, shots)
                codes[slot] = aligned(self._kernel, targets, motions, sharp=self._thorough)
                if self._thorough and len(shots) == 2:
                    flows = [motion.flow for motion in motions]
                    misfits.append(
                        self._finder.discord(targets, flows)
                        if len(targets) == 2
                        else self._finder.own_motion(*shots).misfit
                    )
        if not self._thorough or len(misfits) < len(codes) - 1 or current.slot not in neighbours:
            return Aligned(codes, None)
        for shot, share in zip(neighbours[current.slot], _NEIGHBOUR_SHARES, strict=False):
            motion = self._finder.own_motion(current, shot)
            calm = 1 - smoothstep(*_UNREST_CODES, motion.misfit)
            codes[current.slot] = steadied(self._kernel, codes[current.slot], shot, motion, share * calm)
            misfits.append(motion.misfit)
        unrest = smoothstep(*_UNREST_CODES, np.maximum.reduce(misfits))
        return Aligned(codes, enlarged(self._kernel, Array(unrest), self._size))
