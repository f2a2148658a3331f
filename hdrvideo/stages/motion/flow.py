"""Dense optical flow between frames of different exposure, at reduced size.

Two exposures can be compared only in the range of light that both record. Where the current frame is
clipped or black that range is empty, and that is just where the other exposure is needed. But there the
other exposure is well exposed, so the flow between two of *its* frames says how things move.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.stages.shot import Shot

_SMALLEST_SIDE = 32  # DIS needs room for its patches


@dataclass(frozen=True)
class Effort:
    match_pixels: int  # exposures are matched at about this size, before averaging blurs what clips
    flow_pixels: int
    refinements: int
    stride: int


QUICK = Effort(match_pixels=140_000, flow_pixels=40_000, refinements=0, stride=4)
THOROUGH = Effort(match_pixels=2_100_000, flow_pixels=240_000, refinements=3, stride=4)


@dataclass(frozen=True)
class Motion:
    """For each pixel of a reduced current frame: where it is in another frame, and how badly that fits."""

    flow: np.ndarray  # x and y, in reduced pixels
    misfit: np.ndarray


class FlowFinder:
    def __init__(self, profile: Profile, ev: Sequence[float], size: tuple[int, int], effort: Effort) -> None:
        self._profile, self._ev = profile, ev
        self._match_size, self._size = (_reduced(size, n) for n in (effort.match_pixels, effort.flow_pixels))
        self._grid = np.dstack(np.meshgrid(*(np.arange(n, dtype=np.float32) for n in self._size)))
        self._dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._dis.setFinestScale(0)
        self._dis.setPatchStride(effort.stride)
        self._dis.setVariationalRefinementIterations(effort.refinements)
        self._curves: dict[float, np.ndarray] = {}
        self._known: WeakKeyDictionary[Shot, dict[object, np.ndarray]] = WeakKeyDictionary()

    def motions(self, current: Shot, targets: Sequence[Shot], pair: Sequence[Shot]) -> list[Motion]:
        """To each of `targets`, which share a slot. `pair` is two frames of that slot, if there are two."""
        stops = self._ev[targets[0].slot] - self._ev[current.slot]
        here = self._guide(current, stops)
        there = [self._guide(target, -stops) for target in targets]
        steady = self._steady(current, targets, pair)
        expected = _mean([self._warped(guide, flow) for guide, flow in zip(there, steady, strict=True)])
        residual = self._dis.calc(here, expected, None)
        seen = self._warped(expected, residual)
        texture = cv2.min(_texture(here), _texture(seen))
        correction = _filled(
            residual, texture * texture / (1 + self._misfit(here, expected, residual) / P["mis"]) ** 2
        )
        inferred = [correction + self._warped(flow, correction) for flow in steady]
        direct = [self._dis.calc(here, guide, None) for guide in there]
        costs = [self._costs(here, there, targets, flows) for flows in (direct, inferred)]
        gain = (sum(costs[1]) - sum(costs[0])) / (sum(costs[1]) + sum(costs[0]) + P["soft"] * len(targets))
        share = np.clip(
            P["base"] * texture + cv2.blur(gain, (P["sb"], P["sb"])) * P["gain"] - P["bias"], 0, 1
        )
        return [
            Motion(b + share[..., None] * (a - b), cost_b + share * (cost_a - cost_b))
            for a, b, cost_a, cost_b in zip(direct, inferred, *costs, strict=True)
        ]

    def _steady(self, current: Shot, targets: Sequence[Shot], pair: Sequence[Shot]) -> list[np.ndarray]:
        """The flows, if everything keeps the velocity that it has between the frames of `pair`."""
        if len(pair) < 2 or pair[0].time_s == pair[1].time_s:
            return [np.zeros_like(self._grid)] * len(targets)
        first, second = pair
        known, key = self._known.setdefault(first, {}), ("velocity", second.time_s)
        if key not in known:
            flow = self._dis.calc(self._guide(first, 0), self._guide(second, 0), None)
            known[key] = flow / np.float32(second.time_s - first.time_s)
        velocity = self._warped(known[key], known[key] * np.float32(first.time_s - current.time_s))
        return [velocity * np.float32(target.time_s - current.time_s) for target in targets]

    def _costs(
        self,
        here: np.ndarray,
        there: Sequence[np.ndarray],
        targets: Sequence[Shot],
        flows: Sequence[np.ndarray],
    ) -> list[np.ndarray]:
        costs = [self._misfit(here, guide, flow) for guide, flow in zip(there, flows, strict=True)]
        if len(targets) == 2:  # the two sides can be compared even where the current frame is blind
            first = self._warped(self._guide(targets[0], 0), flows[0])
            between = self._misfit(first, self._guide(targets[1], 0), flows[1])
            costs = [cost + P["between"] * between for cost in costs]
        return costs

    def _misfit(self, here: np.ndarray, there: np.ndarray, flow: np.ndarray) -> np.ndarray:
        difference = cv2.absdiff(here, self._warped(there, flow))
        return cv2.boxFilter(difference, cv2.CV_32F, (P["box"], P["box"]))

    def _warped(self, picture: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return cv2.remap(picture, self._grid + flow, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def _guide(self, shot: Shot, stops: float) -> np.ndarray:
        """A small grey picture of the light that both this shot and one `stops` longer can record."""
        known = self._known.setdefault(shot, {})
        if "small" not in known:
            small = _resized(shot.pixels, self._match_size)
            known["small"] = small if shot.eight_bit else cv2.convertScaleAbs(small, alpha=1 / 257)
        if stops not in known:
            if stops not in self._curves:
                self._curves[stops] = _matching_curve(self._profile, stops)
            matched = cv2.LUT(known["small"], self._curves[stops])
            known[stops] = _resized(cv2.cvtColor(matched, cv2.COLOR_RGB2GRAY), self._size)
        return known[stops]


def _matching_curve(profile: Profile, stops: float) -> np.ndarray:
    """From codes to a scale shared with the other exposure, flat where the shorter shows only noise."""
    light = profile.light(np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1))
    floor = min(P["floor"] * profile.noise[:, 0].max() * 2 ** abs(stops), 0.5)
    root = np.hypot(np.minimum(light * 2 ** max(stops, 0), 1), floor) ** P["gamma"]
    low, high = floor ** P["gamma"], math.hypot(1, floor) ** P["gamma"]
    return np.rint(255 * (root - low) / (high - low)).astype(np.uint8)[None]


def _mean(pictures: Sequence[np.ndarray]) -> np.ndarray:
    return cv2.addWeighted(pictures[0], 0.5, pictures[-1], 0.5, 0)


def _texture(guide: np.ndarray) -> np.ndarray:
    """From 0 where the picture is flat to 1 where flow has something to hold on to."""
    edges = cv2.morphologyEx(guide, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    energy = cv2.boxFilter(edges, cv2.CV_32F, (5, 5)) ** 2
    return energy / (energy + P["tex"] ** 2)


def _filled(field: np.ndarray, support: np.ndarray) -> np.ndarray:
    """`field`, smoothed, with gaps filled from ever wider surroundings and finally from the whole picture."""
    levels = [cv2.merge([field * support[..., None], support])]
    while max(levels[-1].shape[:2]) > 1:
        levels.append(cv2.pyrDown(levels[-1]))
    filled = np.zeros((1, 1, 2), np.float32)
    for level in reversed(levels[P["fine"] :]):
        wider = cv2.resize(filled, level.shape[1::-1])
        pull = level[..., 2].mean() * P["pull"] + 1e-6
        filled = (level[..., :2] + pull * wider) / (level[..., 2:] + pull)
    return cv2.resize(filled, field.shape[1::-1])


def _reduced(size: tuple[int, int], pixels: int) -> tuple[int, int]:
    """Width and height, divided by a power of two."""
    factor = 2 ** max(math.ceil(math.log2(math.prod(size) / pixels) / 2), 0)
    height, width = (max(round(side / factor), _SMALLEST_SIDE) for side in size)
    return width, height


def _resized(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    return (
        picture if picture.shape[1::-1] == size else cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    )


P = dict(
    mis=4.0,
    soft=4.0,
    base=1.0,
    sb=5,
    gain=6.0,
    bias=0.5,
    slack=2.0,
    between=0.5,
    box=7,
    floor=2.0,
    gamma=0.45,
    tex=20.0,
    fine=3,
    pull=0.3,
    side=1.0,
    cubic=True,
    lean=1.0,
)
import os

P.update(eval(f"dict({os.environ.get('P', '')})"))
