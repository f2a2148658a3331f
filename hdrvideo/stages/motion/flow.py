"""Dense optical flow between frames of different exposure, at reduced size.

Two exposures can be compared only in the range of light that both record. Where the current frame is
clipped or black that range is empty, and that is just where the other exposure is needed. But there the
other exposure is well exposed, so the flow between two of *its* frames says how things move. So there
are two estimates, one measured and one inferred, and each neighbourhood takes the one that fits better.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.compute import smoothstep
from hdrvideo.compute.threads import meanwhile
from hdrvideo.frame import Frame
from hdrvideo.stages.motion.edges import Edges
from hdrvideo.stages.motion.guides import Guides
from hdrvideo.stages.resample import reduction

_STRIDES, _ITERATIONS = (4, 6), 6  # patches are 8 pixels wide
# Misfits are mean differences between guides, in codes.
_NOISE_CODES = 4.0
_MISFIT_WINDOW = (7, 7)
_TEXTURE_CODES = 20.0
_DECISIVENESS = 6.0  # a twelfth of the total misfit settles the choice between the two estimates
_SHARED_STOPS = (1, 3)  # with less in common than this, measured flow is mostly wrong
_CORRECTION_LEVELS = (6, 4)  # of the pyramid: how smooth the correction is, at those two ends


@dataclass(frozen=True)
class Effort:
    match_pixels: int
    flow_pixels: int
    patches: int  # that DIS tracks, which is what its time goes by
    refinements: int = 0  # variational: in video, one takes a third of the time for under 0.1 dB


QUICK = Effort(match_pixels=140_000, flow_pixels=15_000, patches=400)
THOROUGH = Effort(match_pixels=1_000_000, flow_pixels=135_000, patches=3600)
STILL = replace(THOROUGH, patches=8100, refinements=1)


@dataclass(frozen=True)
class Motion:
    """For each pixel of a reduced current frame: where it is in another frame, and how badly that fits."""

    flow: np.ndarray  # x and y, in reduced pixels
    misfit: np.ndarray


class FlowFinder:
    def __init__(self, profile: Profile, ev: Sequence[float], size: tuple[int, int], effort: Effort) -> None:
        self._ev, self._guides = ev, Guides(profile, size, effort.match_pixels, effort.flow_pixels)
        self._grid = np.dstack(np.meshgrid(*(np.arange(n, dtype=np.float32) for n in self._guides.size)))
        # One for each of two threads.
        self._dis, self._same_dis = (_dis(effort, self._guides.size) for _ in range(2))
        self._same_exposure: WeakKeyDictionary[Frame, dict[float, np.ndarray]] = WeakKeyDictionary()

    def motions(self, current: Frame, targets: Sequence[Frame], pair: Sequence[Frame]) -> list[Motion]:
        """To each of `targets`, which share a slot. `pair` is two frames of that slot, if there are two."""
        stops = self._ev[targets[0].slot] - self._ev[current.slot]
        reliability = float(smoothstep(*_SHARED_STOPS, self._guides.shared_stops(stops)))
        there = [self._guides.of(target, -stops) for target in targets]
        steady: list[np.ndarray] = []
        with meanwhile(lambda: self._steady(current, targets, pair), then=steady.extend):
            here = self._guides.of(current, stops)
            direct = [_flow(self._dis, here, guide) for guide in there] if reliability else []
            edges = Edges(here)
        residual = _mean([a - b for a, b in zip(direct, steady, strict=True)]) if direct else None
        inferred, texture = self._corrected(steady, residual, edges, there, reliability)
        guessed = self._judged(here, there, targets, inferred)
        if not reliability:
            return guessed
        direct = [
            guess + edges.measurable(flow - guess) for guess, flow in zip(inferred, direct, strict=True)
        ]
        measured = self._judged(here, there, targets, direct)
        old, new = (_mean([motion.misfit for motion in side]) for side in (guessed, measured))
        advantage = cv2.blur((old - new) / (old + new + _NOISE_CODES), (5, 5))
        share = reliability * np.clip(texture - 0.5 + _DECISIVENESS * advantage, 0, 1)
        return [
            Motion(_blend(a.flow, b.flow, share), _blend(a.misfit, b.misfit, share))
            for a, b in zip(guessed, measured, strict=True)
        ]

    def own_motion(self, current: Frame, other: Frame) -> Motion:
        """To another frame of the same exposure."""
        if other.time_s > current.time_s:
            flow = self._between(current, other)
        else:  # the opposite flow is known already
            flow = -self._carried(self._between(other, current), 1)
        return Motion(flow, self._misfit(self._guides.of(current), self._guides.of(other), flow))

    def discord(self, targets: Sequence[Frame], flows: Sequence[np.ndarray]) -> np.ndarray:
        """The misfit between two aligned frames of one exposure. It shows where the current is blind."""
        first = self._warped(self._guides.of(targets[0]), flows[0])
        return self._misfit(first, self._guides.of(targets[1]), flows[1])

    def _steady(self, current: Frame, targets: Sequence[Frame], pair: Sequence[Frame]) -> list[np.ndarray]:
        """The flows, if everything keeps the velocity that it has between the frames of `pair`."""
        first, *_, second = sorted([*pair, pair[0]], key=lambda shot: shot.time_s)
        if not (span_s := second.time_s - first.time_s):
            return [np.zeros_like(self._grid)] * len(targets)
        flow = self._carried(self._between(first, second), (current.time_s - first.time_s) / span_s)
        return [flow * ((target.time_s - current.time_s) / span_s) for target in targets]

    def _corrected(
        self,
        flows: Sequence[np.ndarray],
        residual: np.ndarray | None,
        edges: Edges,
        there: Sequence[np.ndarray],
        reliability: float,
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Steady flows, moved by the shake that the current frame shows; and where it has texture."""
        expected = _mean([self._warped(guide, flow) for guide, flow in zip(there, flows, strict=True)])
        residual = _flow(self._dis, edges.guide, expected) if residual is None else residual
        found = self._warped(expected, residual)
        texture = cv2.min(_texture(edges.guide), _texture(found))
        support = (texture / (1 + _difference(edges.guide, found) / _NOISE_CODES)) ** 2
        correction = edges.filled(
            residual, support, round(np.interp(reliability, (0, 1), _CORRECTION_LEVELS))
        )
        return [correction + self._warped(flow, correction) for flow in flows], texture

    def _judged(
        self,
        here: np.ndarray,
        there: Sequence[np.ndarray],
        targets: Sequence[Frame],
        flows: Sequence[np.ndarray],
    ) -> list[Motion]:
        shared = self.discord(targets, flows) / 2 if len(targets) == 2 else 0
        return [
            Motion(flow, self._misfit(here, guide, flow) + shared)
            for guide, flow in zip(there, flows, strict=True)
        ]

    def _between(self, first: Frame, second: Frame) -> np.ndarray:
        known = self._same_exposure.setdefault(first, {})
        if second.time_s not in known:
            known[second.time_s] = _flow(self._same_dis, self._guides.of(first), self._guides.of(second))
        return known[second.time_s]

    def _carried(self, flow: np.ndarray, share: float) -> np.ndarray:
        """The same flow, listed by where each thing is after `share` of it."""
        return self._warped(flow, flow * -share)

    def _misfit(self, here: np.ndarray, there: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return _difference(here, self._warped(there, flow))

    def _warped(self, picture: np.ndarray, flow: np.ndarray) -> np.ndarray:
        places = self._grid + flow
        return cv2.remap(picture, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)


def _dis(effort: Effort, size: tuple[int, int]) -> cv2.DISOpticalFlow:
    dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    dis.setFinestScale(0)
    dis.setPatchStride(min(max(reduction(size, effort.patches), _STRIDES[0]), _STRIDES[1]))
    dis.setVariationalRefinementIterations(effort.refinements)
    dis.setGradientDescentIterations(_ITERATIONS)
    return dis


def _flow(dis: cv2.DISOpticalFlow, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    return dis.calc(here, there, None)  # type: ignore[call-overload]


def _difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return cv2.boxFilter(cv2.absdiff(a, b), cv2.CV_32F, _MISFIT_WINDOW)


def _mean(pictures: Sequence[np.ndarray]) -> np.ndarray:
    """Of one or two."""
    return cv2.addWeighted(pictures[0], 0.5, pictures[-1], 0.5, 0)


def _blend(a: np.ndarray, b: np.ndarray, share_of_b: np.ndarray) -> np.ndarray:
    return cv2.blendLinear(a, b, 1 - share_of_b, share_of_b)


def _texture(guide: np.ndarray) -> np.ndarray:
    """From 0 where the picture is flat to 1 where flow has something to hold on to."""
    edges = cv2.morphologyEx(guide, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    energy = cv2.boxFilter(edges, cv2.CV_32F, (5, 5)) ** 2
    return energy / (energy + _TEXTURE_CODES**2)
