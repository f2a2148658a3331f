"""The merge of a frame with its neighbours in time: aligned by flow, accumulated over time, or both."""

from collections.abc import Mapping, Sequence

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.compute import Deferred, Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.bracket import BracketMerger, nearest_of_each
from hdrvideo.stages.denoise.highlights import highlights
from hdrvideo.stages.denoise.history import MOST_LATER_FRAMES, History
from hdrvideo.stages.denoise.updates import Evidence
from hdrvideo.stages.fields import full_size
from hdrvideo.stages.merge import blended
from hdrvideo.stages.motion.flow import GUIDE_PIXELS, FlowFinder, Motion
from hdrvideo.stages.motion.warp import Interpolation, aligned, dense_flow, warped
from hdrvideo.stages.samples import sampler_for

Path = Sequence[Frame]  # the frames of this scene on one side of the current frame, nearest first

# In pixels. From this size of cell on:
_COARSE_CELL = 12  # a history loses next to nothing if each run of pixels shares one flow
_ROUGH_CELL = 16  # without a history, the flow is not worth interpolating a preview by


class Compensator:
    """Without `has_flow`, nothing is taken to move."""

    def __init__(
        self,
        kernel: Kernel,
        profile: Profile,
        ev: Sequence[float],
        size: tuple[int, int],
        quality: str,
        has_flow: bool,
    ) -> None:
        self._kernel, self._size, self._is_final, self._has_flow = kernel, size, quality == "final", has_flow
        self._finder = FlowFinder(profile, ev, size, GUIDE_PIXELS[quality], has_flow)
        self._is_exact = self._is_final or self._finder.cell < _ROUGH_CELL
        self._ev, self._sampler = ev, sampler_for(profile, tuple(ev))

    def prepare(self, frame: Frame) -> None:
        self._finder.prepare(frame)

    def merged(
        self, merger: BracketMerger, current: Frame, paths: Sequence[Path], trusted: int | None
    ) -> Deferred:
        """Each other exposure comes from both sides if it can. What is hidden in one is seen in the other."""
        self._finder.window = [current, *(frame for path in paths for frame in path)]
        found: dict[int, dict[Frame, Motion]] = {}
        for path in paths:
            for slot, frame in nearest_of_each(current, path).items():
                found.setdefault(slot, {})[frame] = self._motion(current, frame, path)
        codes = {
            slot: aligned(self._kernel, [*motions], [*motions.values()], self._is_exact)
            for slot, motions in found.items()
        }
        merger.put(current, codes, store=self._is_final)
        if trusted is None or current.others or not self._is_final:
            return merger.radiance(trusted)
        return blended(
            merger.radiance(), merger.radiance(trusted), self._full_size(self._finder.change(current, paths))
        )

    def accumulated(
        self, merger: BracketMerger, history: History, current: Frame, past: Path, later: Path
    ) -> Deferred:
        self._finder.window = [current, *past, *later]
        bright = history.levels(self._highlights(current, past))
        flows = {
            frame: self._flow(current, frame, later if frame in later else past)
            for frame in nearest_of_each(current, [*past, *later]).values()
        }
        _put(merger, current, flows, "cubic" if current.others else "nearest")
        flow = (flows.get(past[0]) or self._flow(current, past[0], past)) if past else None
        finder, is_settled = self._finder, len(past) >= len(self._ev)
        change = finder.change(current, [past] if is_settled else [past, later])
        relit = finder.relit(current, past)
        changes = history.field(np.array([np.maximum(change, relit), relit]), 2 * finder.cell)
        evidence = Evidence(flow, changes, finder.mismatch(current, past), bright)
        merged, is_whole = merger.radiance(None, history.encoding), len(flows) == len(self._ev) - 1
        first_merge = merged
        if later and history.begins_at(current):  # there is nothing yet to test this merge against
            first_merge = blended(
                merged, merger.radiance(current.slot, history.encoding), self._full_size(change)
            )
        radiance = history.advance(current, merged, first_merge, evidence, is_whole=is_whole)
        # At the start of a scene, later frames are in the merge already.
        nearest = [frame for frame in nearest_of_each(current, later).values() if frame not in flows]
        if current.others or not (nearest := nearest[:MOST_LATER_FRAMES]):
            return radiance
        paths = {frame: [*reversed(later[:index]), current, *past] for index, frame in enumerate(later)}
        flows = {frame: self._dense(finder.forwards(current, frame, paths[frame])) for frame in nearest}
        relit = np.maximum.reduce([finder.relit(frame, paths[frame]) for frame in flows])
        changes = history.field(relit[None], 2 * finder.cell)
        return history.with_later(current, flows, changes)

    def _flow(self, current: Frame, other: Frame, path: Path) -> Deferred | None:
        return self._dense(self._motion(current, other, path))

    def _dense(self, motion: Motion) -> Deferred | None:
        return dense_flow(motion, self._size, motion.cell < _COARSE_CELL) if self._has_flow else None

    def _motion(self, current: Frame, other: Frame, path: Path) -> Motion:
        return self._finder.motions(current, [other], [other] if other in current.others else path)[0]

    def _highlights(self, current: Frame, past: Path) -> np.ndarray:
        stops = self._ev[current.slot]
        shortest = next((frame for frame in past if self._ev[frame.slot] == 0 < stops), None)
        return highlights(self._sampler(shortest) if shortest else None, 2**-stops)

    def _full_size(self, *planes: np.ndarray) -> Deferred:
        return full_size(np.array(planes), self._size, 2 * self._finder.cell)


def _put(
    merger: BracketMerger, current: Frame, flows: Mapping[Frame, Deferred | None], kind: Interpolation
) -> None:
    codes: dict[int, Picture] = {
        frame.slot: warped(frame.codes, flow, kind) if flow else frame.codes for frame, flow in flows.items()
    }
    merger.put(current, codes)
