"""Replaces the parts of a shot that are ghosts, or missing, with its neighbour's light.

Shots are deghosted outwards from the reference, each against its deghosted neighbour, so no two are
compared across a wide gap, and a shot further out is used again wherever it agrees. The tables then merge
a stack that shows one moment.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import CODING_ERROR, NEAR_CLIP
from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import Array, Kernel, Pixel, Queue, Value, channels, join, maximum, mix, smoothstep
from hdrvideo.compute.threads import each_in_parallel
from hdrvideo.stages.merge import reexposure, through_curve
from hdrvideo.stages.resample import reduction
from hdrvideo.stages.stack.ghosts import brightest_channel, joined_to

_GUIDE_PIXELS = 250_000  # what is decided by regions is decided at about this size
_EDGE_GUIDE_PIXELS = 60_000  # or at this, if only an uncovered or transparent part is filled
_TILE = 192  # pixels; only tiles that have something to replace are touched
_FEATHER_PIXELS = 7  # of the mask: the width over which a replacement fades into the shot
_NEAR_BLACK = (0.015, 0.05)  # code values: from only "at most this much" to a usable reading
_AGREEMENT = 0.15  # of a code value, or half a stop: how far apart two shots of one thing may read
_WHITE = 0.7  # code value of the weakest channel, from which a clipped pixel has no colour of its own to keep


def outwards(count: int, reference: int) -> Iterator[tuple[int, int]]:
    """Each shot but the reference, with its neighbour on the reference's side, which comes before it."""
    yield from ((index, index + 1) for index in reversed(range(reference)))
    yield from ((index, index - 1) for index in range(reference + 1, count))


@dataclass(frozen=True, eq=False)
class Deghoster:
    """Changes `shots`, which are aligned and in order of exposure."""

    kernel: Kernel
    shots: Sequence[np.ndarray]
    ev: Sequence[float]
    profile: Profile

    def replace(
        self,
        index: int,
        neighbour: int,
        ghosts: np.ndarray,
        missing: np.ndarray,
        gaps: np.ndarray | None = None,
    ) -> None:
        """The masks may be smaller than the shots. `gaps` is what the neighbour itself still lacks.

        A black neighbour says only "at most this much", and a clipped one "at least". There the shot keeps
        what fits that bound, or else takes it from the next shot out. Failing both, a highlight is
        interpolated from its surroundings.
        """
        if not (unusable := ghosts | missing).any():
            return
        shots, profile = self.shots, self.profile
        further = int(np.clip(index + np.sign(index - neighbour), 0, len(shots) - 1))
        curves = [reexposure(profile, self.ev[index] - self.ev[other]) for other in (neighbour, further)]
        guides = self._guides(
            index,
            neighbour,
            further,
            unusable,
            missing,
            _GUIDE_PIXELS if ghosts.any() else _EDGE_GUIDE_PIXELS,
        )
        window = (_FEATHER_PIXELS, _FEATHER_PIXELS)
        feathered = cv2.blur(cv2.dilate(unusable * np.uint8(255), np.ones(window, np.uint8)), window)
        if gaps is not None:
            feathered[gaps] = 0
        height, width = shots[index].shape[:2]
        share = cv2.resize(feathered, (width, height))
        levels = tuple(profile.black), tuple(profile.clip - profile.black)
        for top, left in product(range(0, height, _TILE), range(0, width, _TILE)):
            x, y, across, down = cv2.boundingRect(share[top : top + _TILE, left : left + _TILE])
            if across:
                tile = np.s_[top + y : top + y + down, left + x : left + x + across]
                own, near, far, weight = (
                    Array(a[tile]) for a in (shots[index], shots[neighbour], shots[further], share)
                )
                gain, highlight, choice = (_enlarged(guide, share.shape, tile) for guide in guides)
                replaced = _replaced(
                    own,
                    near,
                    curves[0],
                    through_curve(far, curves[1]),
                    gain,
                    highlight,
                    choice,
                    weight,
                    *levels,
                )
                shots[index][tile] = self.kernel.run(replaced, dtype=own.dtype).numpy()

    def _guides(
        self, index: int, neighbour: int, further: int, unusable: np.ndarray, missing: np.ndarray, pixels: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Small pictures of `gain`, `highlight` and `choice`, for `_replaced`."""
        own, near, far = each_in_parallel(
            lambda which: self._small(which, pixels), (index, neighbour, further)
        )
        unusable, missing = (
            cv2.resize(m * np.float32(1), own.shape[1::-1], interpolation=cv2.INTER_AREA) > 0
            for m in (unusable, missing)
        )
        stops = self.ev[index] - self.ev[neighbour]
        expected, far = self._reexposed(near, stops), self._reexposed(far, self.ev[index] - self.ev[further])
        least = self._reexposed(near * (1 - _AGREEMENT) - CODING_ERROR, stops) - CODING_ERROR
        most = self._reexposed(near * (1 + _AGREEMENT) + CODING_ERROR, stops) + CODING_ERROR
        most[near > NEAR_CLIP[0]] = np.inf
        ghosts = [brightest_channel(cv2.max(least - shot, shot - most)) > 0 for shot in (own, far)]
        ghosts[0] |= missing
        ghosts[1] |= further == index
        # Widened, or the outline of a ghost would stay, where it is partly what it hides.
        kept = [cv2.blur(cv2.erode(np.float32(1) - ghost, np.ones((5, 5))), (3, 3)) for ghost in ghosts]
        white = -brightest_channel(-near) > _WHITE
        clipped = brightest_channel(near) > NEAR_CLIP[0]

        unusable |= cv2.min(brightest_channel(own), brightest_channel(near)) < _NEAR_BLACK[0]
        touched = cv2.dilate(unusable.view(np.uint8), np.ones((5, 5))) > 0  # by the blur of the small copies
        known = ~touched & ~clipped & (brightest_channel(own) < NEAR_CLIP[0])
        sums = [_interpolated(shot + np.float32(_NEAR_BLACK[1]), known) for shot in (own, expected)]
        gain = (sums[0] / sums[1]).clip(1 - _AGREEMENT, 1 + _AGREEMENT) if known.any() else np.ones_like(own)

        known = clipped & white & (kept[0] == 1)
        reached = cv2.dilate(joined_to(known, clipped & white).view(np.uint8), np.ones((5, 5)))
        highlight = _interpolated(own, known) * reached[..., None] if stops < 0 else np.zeros_like(own)
        return gain, highlight, cv2.merge(kept)

    def _small(self, index: int, pixels: int) -> np.ndarray:
        """Code values from 0 at black to 1 at the clip level."""
        shot, profile = self.shots[index], self.profile
        step = reduction(shot.shape, pixels)
        size = max(shot.shape[1] // step, 1), max(shot.shape[0] // step, 1)
        small = cv2.blur(
            cv2.resize(shot, size, interpolation=cv2.INTER_NEAREST_EXACT).astype(np.float32), (3, 3)
        )
        span = profile.clip - profile.black
        return cv2.transform(
            small, np.c_[np.diag(1 / span / np.iinfo(shot.dtype).max), -profile.black / span]
        )

    def _reexposed(self, small: np.ndarray, stops: float) -> np.ndarray:
        even = np.linspace(0, 1, self.profile.response.shape[1])
        curves = [
            np.interp(light * 2**stops, light, even).astype(np.float32) for light in self.profile.response
        ]
        places = cv2.split(np.rint(small.clip(0, 1) * (len(even) - 1)).astype(np.uint16))
        return cv2.merge([curve.take(place) for curve, place in zip(curves, places, strict=True)])


@Queue
def _replaced(
    own: Value,
    neighbour: Pixel,
    curve: Pixel,
    further: Value,
    gain: Value,
    highlight: Value,
    choice: Value,
    share: Value,
    black: tuple[float, ...],
    span: tuple[float, ...],
) -> Value:
    """`gain` makes the neighbour's light meet the shot's own at the seam. `choice` says whether the shot, and
    the one further out, fit the neighbour's bounds.
    """
    low, height = join(*black), join(*span)
    level = (neighbour - low) / height
    expected = through_curve(neighbour, curve)
    expected = mix(low + (expected - low) * gain, expected, smoothstep(*NEAR_CLIP, (expected - low) / height))
    own_fits, further_fits = channels(choice)
    filled = mix(
        expected,
        maximum(expected, low + highlight * height),
        smoothstep(_WHITE, NEAR_CLIP[1], -brightest(-level)),
    )
    bounded = mix(mix(filled, further, further_fits), own, own_fits)
    only_a_bound = 1 - smoothstep(*_NEAR_BLACK, brightest(level)) + smoothstep(*NEAR_CLIP, brightest(level))
    return mix(own, mix(expected, bounded, only_a_bound), share)


def _interpolated(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A smooth picture through the known values, by push-pull (Gortler and others, 1996). 0 if none is."""
    weight = known.astype(np.float32)
    pyramid = [cv2.merge([*(plane * weight for plane in cv2.split(values)), weight])]
    while max(pyramid[-1].shape[:2]) > 1:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    filled: np.ndarray = pyramid[-1] / max(pyramid[-1][0, 0, 3], 1e-12)
    for level in reversed(pyramid[1:-1]):
        filled = level + (1 - level[..., 3:]) * cv2.resize(filled, level.shape[1::-1])
    return cv2.resize(filled[..., :3], known.shape[::-1])


def _enlarged(guide: np.ndarray, shape: tuple[int, ...], tile: tuple[slice, slice]) -> Array:
    """One tile of the guide, as it would be if resized to `shape`."""
    rows, columns = (range(side)[part] for side, part in zip(shape, tile, strict=True))
    down, across = guide.shape[0] / shape[0], guide.shape[1] / shape[1]
    place = np.array(
        [[across, 0, (columns[0] + 0.5) * across - 0.5], [0, down, (rows[0] + 0.5) * down - 0.5]]
    )
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return Array(
        cv2.warpAffine(guide, place, (len(columns), len(rows)), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    )
