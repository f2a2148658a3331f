"""Optical flow between frames of different exposure, on a grid of cells.

Two exposures can be compared only in the range of radiance that both record. Where the current frame is
clipped or black that range is empty, and that is just where the other exposure is needed. So each frame is
also matched with the last one of its own exposure. Those velocities give the flow to expect, and the two
exposures are then matched to correct it.

A result depends only on a few frames, and never on earlier results, so any stretch of a clip gets the same.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import CURVE_ERROR
from hdrvideo.compute.threads import Task, thread_count
from hdrvideo.frame import Frame
from hdrvideo.stages.motion import changes
from hdrvideo.stages.motion.guides import Guides, Pyramid
from hdrvideo.stages.motion.matching import CELL, grid_of, match, patch_errors
from hdrvideo.stages.motion.planes import dilated
from hdrvideo.stages.motion.shake import shaken
from hdrvideo.stages.motion.velocities import (
    GUIDE_VARIANCE,
    combined,
    fetched,
    may_move,
    out_of_view,
    spread,
    velocity,
)

Result = TypeVar("Result")

# About how many pixels a guide has, which is what the time goes by.
GUIDE_PIXELS = {"draft": 40_000, "preview": 130_000, "final": 280_000}
STILL = 1_500_000  # for photographs

_MISMATCH_OVER_MEDIAN = 2.5  # single channels and levels are further off than the median of grey
_AT_REST = 0.06  # pixels a frame: over the length of the history, less than this blurs nothing
_LONGEST_EXTRAPOLATION = 2  # of the interval in which a velocity was measured
_LEAST_SHARED_STOPS = 3  # with less in common, all that matches is outlines, which bloom and blur move
_CORRECTION_LEVELS = 2  # enough for a change of speed of several guide pixels a frame
_INVERSION_ROUNDS = 2
_TORN = 2.0  # guide pixels between neighbouring cells


@dataclass(frozen=True, eq=False)
class Motion:
    """Where each cell of the current frame is in another frame.

    Attributes:
        flow: 2 x rows x columns: x and y, in cells.
        cell: The side of a cell, in pixels of the frame.
        error: For each 2 x 2 cells, how badly the frames match there, over the variance of noise.
    """

    flow: np.ndarray
    cell: int
    error: Callable[[], np.ndarray]


class FlowFinder:
    """A *path* is the frames on one side of the current frame, nearest first.

    With `is_moving` off, every flow is zero, and only `change` has anything to say.

    Attributes:
        window: The frames on both sides. Where a path is too short to show a velocity, these are used.
    """

    def __init__(
        self,
        profile: Profile,
        ev: Sequence[float],
        size: tuple[int, int],
        guide_pixels: int,
        is_moving: bool = True,
    ) -> None:
        factor = max(round(math.sqrt(math.prod(size) / guide_pixels)), 1)
        self.cell = CELL * factor
        self.window: Sequence[Frame] = ()
        self._ev, self.guides, self._is_moving = ev, Guides(profile, factor), is_moving
        self._known: WeakKeyDictionary[Frame, dict[str, WeakKeyDictionary[Frame, Any]]] = WeakKeyDictionary()

    def prepare(self, frame: Frame) -> None:
        """Have a spare core begin on the frame that comes after the `window`."""
        if self._is_moving and thread_count() > 1 and (same := _same_exposure(frame, self.window)):
            self._velocity(frame, same)

    def motions(self, current: Frame, targets: Sequence[Frame], path: Sequence[Frame]) -> list[Motion]:
        """To each of `targets`, which are on the path."""
        return [self._motion(current, target, path) for target in targets]

    def forwards(self, current: Frame, target: Frame, path: Sequence[Frame]) -> Motion:
        """To a later frame, as the inverse of that frame's flow along its own `path`, which it will need."""
        back = self._motion(target, current, path)
        flow = -back.flow
        for _ in range(_INVERSION_ROUNDS):
            flow = -fetched(back.flow, flow, 1)
        return replace(back, flow=flow)

    def change(self, current: Frame, paths: Sequence[Sequence[Frame]]) -> np.ndarray:
        """For each 2 x 2 cells: 0 where the flow explains all change over a cycle on each path, and up to 1.

        Where it is 0, exposures that disagree do so in every frame: because the profile is wrong, or at
        edges that were clipped before the picture was scaled down. Rejecting either would make it flicker.
        """
        known = [self._change(current, path) for path in paths if _same_exposure(current, path)]
        if not known:
            return self._at_rest(current)[0, ::2, ::2] + 1
        # Patches move inwards at an edge, so their errors miss what comes into view.
        return reduce(
            np.maximum, [*known, *(out_of_view(self._step(current, path)) for path in paths if path)]
        )

    def relit(self, current: Frame, path: Sequence[Frame]) -> np.ndarray:
        """For each 2 x 2 cells: 1 where a wide area has another brightness than in the nearest frame.

        A pixel of a noisy frame cannot show that a lamp has been switched, but these means can.
        """
        if (same := _same_exposure(current, path)) is None:
            return self._at_rest(current)[0, ::2, ::2]
        return self._once("relit", current, same, lambda: self._relit(current, same, path))

    def _relit(self, current: Frame, same: Frame, path: Sequence[Frame]) -> np.ndarray:
        # The nearest frame alone would also show a wrong profile.
        return changes.relit(*(self._errors_along(current, other, path) for other in (path[0], same)))

    def mismatch(self, current: Frame, path: Sequence[Frame]) -> float:
        """The share by which this exposure's radiance may differ from the others', though nothing changed."""
        other, same = next((f for f in path if f.slot != current.slot), None), _same_exposure(current, path)
        if not (other and same):
            return CURVE_ERROR
        across, within = (self._median_offset(current, frame, path) for frame in (other, same))
        mismatch = _MISMATCH_OVER_MEDIAN * (across - within)
        return CURVE_ERROR if math.isnan(mismatch) else max(mismatch, 0)

    def _median_offset(self, frame: Frame, other: Frame, path: Sequence[Frame]) -> float:
        errors = self._errors_along(frame, other, path)
        return changes.median_offset(errors, self.guides.top(self._ev[other.slot] - self._ev[frame.slot]))

    def _errors_along(self, frame: Frame, other: Frame, path: Sequence[Frame]) -> np.ndarray:
        def compute() -> np.ndarray:
            here, there = self._pair(frame, other)
            return patch_errors(here.finest, there.finest, self._along(frame, other, path))

        return self._once("errors", frame, other, compute)

    def _changed_along(self, frame: Frame, other: Frame, path: Sequence[Frame]) -> np.ndarray:
        return self._once(
            "changed", frame, other, lambda: changes.changed(self._errors_along(frame, other, path))
        )

    def _motion(self, current: Frame, target: Frame, path: Sequence[Frame]) -> Motion:
        flow = self._along(current, target, path)
        return Motion(
            flow / CELL, self.cell, lambda: self._errors_along(current, target, path)[1] / GUIDE_VARIANCE
        )

    def _along(self, current: Frame, target: Frame, path: Sequence[Frame]) -> np.ndarray:
        """The steps from frame to frame, joined. Like all flows below, it is in guide pixels."""
        flow = self._step(current, path)
        for index in range(path.index(target)):
            flow = flow + fetched(self._step(path[index], path[index + 1 :]), flow, CELL)
        return flow

    def _change(self, current: Frame, path: Sequence[Frame]) -> np.ndarray:
        frames, found = [current, *path], []
        for index, frame in enumerate(frames[: len(self._ev)]):
            if same := _same_exposure(frame, path[index:]):
                found.append(self._changed_along(frame, same, path[index:]))
        change = found[0]
        if found[1:]:  # what changed in other exposures counts only where this one can see it
            elsewhere = dilated(reduce(np.maximum, found[1:]))
            change = np.maximum(change, np.minimum(self._newly_changed(current, path), elsewhere))
        # Between cells that part, the interpolated flow may cross anything.
        return np.maximum(change, spread(self._step(current, path)) > _TORN)

    def _newly_changed(self, current: Frame, path: Sequence[Frame]) -> np.ndarray:
        """Against the nearest frame. An error that was as large a cycle before is the profile's."""
        errors, same = self._errors_along(current, path[0], path), _same_exposure(current, path)
        rest = path[path.index(same) + 1 :] if same else ()
        if not (same and rest and rest[0].slot == path[0].slot):
            return changes.changed(errors)
        return np.minimum(
            changes.changed(errors), changes.grown(errors, self._errors_along(same, rest[0], rest))
        )

    def _step(self, frame: Frame, path: Sequence[Frame]) -> np.ndarray:
        if not self._is_moving:
            return self._at_rest(frame)
        return self._once("step", frame, path[0], lambda: self._measured_step(frame, path))

    def _measured_step(self, frame: Frame, path: Sequence[Frame]) -> np.ndarray:
        other = path[0]
        if other in frame.others:  # the offset between cameras is there even if nothing moves
            return self._corrected(frame, other, self._at_rest(frame), None)
        interval_s = other.time_s - frame.time_s
        # What needs no velocity of this frame comes first, since a spare core may still be measuring that.
        self._pair(frame, other)
        if (others := self._steady(other, path[1:], interval_s)) is not None:
            others = fetched(others, others, CELL)
        if (own := self._steady(frame, path, interval_s)) is None:
            return self._corrected(frame, other, self._at_rest(frame) if others is None else others[:2], None)
        others = own if others is None else others
        expected = combined(own, others)
        if not (expected.any() or own[3].any() or others[3].any()):
            return expected
        flow = (
            own[:2]
            if other.slot == frame.slot and interval_s
            else self._corrected(frame, other, expected, _CORRECTION_LEVELS)
        )
        return flow * may_move(own, others, _AT_REST * CELL / self.cell)

    def _corrected(self, frame: Frame, other: Frame, expected: np.ndarray, levels: int | None) -> np.ndarray:
        """By matching two exposures: as a whole, and then cell by cell on the finest `levels`."""
        here, there = self._pair(frame, other)
        flow = shaken(here.pixels, there.pixels, here.shapes, expected)
        if self.guides.shared_stops(self._ev[other.slot] - self._ev[frame.slot]) < _LEAST_SHARED_STOPS:
            return flow
        return match(here.pixels, there.pixels, here.shapes[:levels], flow)[0]

    def _steady(self, frame: Frame, path: Sequence[Frame], interval_s: float) -> np.ndarray | None:
        """`_velocity`, with the flow scaled to this interval. None if no other frame has this exposure."""
        other = _same_exposure(frame, path) or _same_exposure(
            frame, sorted(self.window, key=lambda other: abs(other.time_s - frame.time_s))
        )
        if other is None:
            return None
        span_s = other.time_s - frame.time_s
        share = interval_s / span_s if span_s else 0
        share = min(max(share, -_LONGEST_EXTRAPOLATION), _LONGEST_EXTRAPOLATION)
        scales = np.array([share, share, 1, 1], np.float32)
        return self._velocity(frame, other).result() * scales[:, None, None]

    def _velocity(self, frame: Frame, other: Frame) -> Task[np.ndarray]:
        def begin() -> Task[np.ndarray]:
            here, there = self._pair(frame, other)
            return Task(lambda: velocity(here.pixels, there.pixels, here.shapes))

        return self._once("velocity", frame, other, begin)

    def _pair(self, frame: Frame, other: Frame) -> tuple[Pyramid, Pyramid]:
        stops = self._ev[other.slot] - self._ev[frame.slot]
        return self.guides.of(frame, stops), self.guides.of(other, -stops)

    def _at_rest(self, frame: Frame) -> np.ndarray:
        return np.zeros((2, *grid_of(self.guides.of(frame).finest)), np.float32)

    def _once(self, name: str, frame: Frame, other: Frame, compute: Callable[[], Result]) -> Result:
        known = self._known.setdefault(frame, {}).setdefault(name, WeakKeyDictionary())
        if other not in known:
            known[other] = compute()
        return known[other]


def _same_exposure(frame: Frame, path: Sequence[Frame]) -> Frame | None:
    return next((other for other in path if other.slot == frame.slot and other is not frame), None)
