"""Scene-cut detection, for every stage that must not carry one scene into the next."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.frame import Frame, sparse_grid
from hdrvideo.stages.stage import Stateful, with_later

# Either of these changes from one frame to the next may be a cut.
_CUT_DIFFERENCE = 0.5  # the mean difference over the pictures' contrast; unrelated pictures give about 1
_CUT_STOPS = 0.7  # of overall brightness: more than a camera's own metering moves in a frame
_CUT_OVER_USUAL = 2.5  # times the neighbouring frames' change: a fast pan or a fade changes every frame
_BLOCK = 4  # samples a side, averaged so that noise and slight movement count for little
_NOISE_FLOOR = 0.02  # in code values; flat or black pictures would otherwise differ without limit
_GAMMA = 2.2  # relates code values to stops, near enough for any camera
_REACH = 6  # frames either side: two cycles of three exposures, and a median that another cut does not move
_CYCLES = 2  # of a longer bracket, that are looked back over for the same step
_CHANNEL_STARTS = 256 * np.arange(3)[:, None, None]


class _Change(NamedTuple):
    step: tuple[int, int]  # the slots of the frame before and of this one
    amount: float | None  # 1 is the least that may be a cut. The first frame has none.


class CutDetector(Stateful):
    """Sets each frame's `scene`. Frames of a bracket are compared at the longer of their exposures."""

    def __init__(self) -> None:
        self._scene = 0
        self.reset()

    @property
    def settling_frames(self) -> int:
        return _REACH + 1

    def reset(self) -> None:
        self._previous: tuple[int, object, np.ndarray] | None = None  # its slot, layout and sample
        self._past: deque[_Change] = deque(maxlen=_CYCLES * MAX_EXPOSURES)
        self._gradual = 0.0  # the last change, unless it was a cut

    def rescale(self, factor: float) -> None:
        """Frames of the old bracket cannot be compared with those of the new."""
        self.reset()

    def advance(self, frame: Frame) -> None:
        """From earlier frames alone."""
        self._decide(frame, self._measure(frame), ())

    def stream(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """From later frames too, so each frame comes out some frames after it went in."""
        self.reset()
        for (frame, change), later in with_later(((f, self._measure(f)) for f in frames), lambda: _REACH):
            self._decide(frame, change, [other for _, other in later])
            yield frame

    def _measure(self, frame: Frame) -> _Change:
        sample = sparse_grid(frame.pixels).transpose(2, 0, 1).copy()  # numpy is slow on short rows
        if sample.dtype == np.uint16:
            sample = (sample >> 8).astype(np.uint8)
        layout = frame.pixels.shape, sample.dtype
        previous, self._previous = self._previous, (frame.slot, layout, sample)
        if previous is None:
            return _Change((frame.slot, frame.slot), None)
        slot, earlier_layout, before = previous
        amount = _amount(*_comparable(before, slot, sample, frame)) if layout == earlier_layout else math.inf
        return _Change((slot, frame.slot), amount)

    def _decide(self, frame: Frame, change: _Change, later: Sequence[_Change]) -> None:
        amount = change.amount or 0.0
        cycle = len(frame.bracket.ev) if frame.bracket else 1
        is_cut = amount == math.inf or (
            amount > 1 and amount > _CUT_OVER_USUAL * self._usual(change, later, cycle)
        )
        self._scene += is_cut
        frame.scene = self._scene
        self._past.append(change)
        self._gradual = 0.0 if is_cut else amount

    def _usual(self, change: _Change, later: Sequence[_Change], cycle: int) -> float:
        """Each step of a bracket has its own usual change, the more so if the profile is wrong.

        The last steps of a fade to black are as large as a cut's, but each follows one nearly as large.
        """
        around = (*[*self._past][-max(_REACH, _CYCLES * cycle) :], *later)
        known = [amount for _, amount in around if amount is not None]
        alike = [amount for step, amount in around if amount is not None and step == change.step]
        if cycle > 1 and len(alike) < 2 and len(self._past) <= _CYCLES * cycle:  # this step is hardly known
            return alike[0] if alike else math.inf
        return max(median(alike if len(alike) > 1 else known), self._gradual) if known else math.inf


def _comparable(before: np.ndarray, slot: int, now: np.ndarray, frame: Frame) -> tuple[np.ndarray, ...]:
    """Two samples as code values from 0 to 255 at one exposure."""
    if now.dtype == np.float32:  # radiance has no scale of its own, so the brighter median is mid-grey
        middle = max(np.median(before), np.median(now), np.finfo(np.float32).tiny)
        return tuple(255 * (1 - middle / (middle + x / 4)) ** (1 / _GAMMA) for x in (before, now))
    if frame.bracket is None or slot == frame.slot:
        return before, now
    stops = frame.bracket.ev[frame.slot] - frame.bracket.ev[slot]
    darker, brighter = (before, now) if stops > 0 else (now, before)
    curve = _reexposure(frame.bracket.profile, abs(stops))
    return np.minimum(curve.take(darker + _CHANNEL_STARTS), brighter.max()), brighter


@lru_cache(maxsize=32)
def _reexposure(profile: Profile, stops: float) -> np.ndarray:
    codes = np.arange(256)[:, None].repeat(3, axis=1) / 255
    return np.float32(255) * profile.codes(profile.light(codes) * 2**stops).T.astype(np.float32).ravel()


def _amount(first: np.ndarray, second: np.ndarray) -> float:
    a, b = (_block_means(sample) for sample in (first, second))
    means = float(a.sum()) / len(a), float(b.sum()) / len(b)
    contrast = sum(math.sqrt(max(x @ x / len(x) - mean**2, 0)) for x, mean in zip((a, b), means, strict=True))
    difference = float(np.abs(a - b).sum()) / len(a) / (contrast / 2 + _NOISE_FLOOR)
    stops = _GAMMA * abs(math.log2((means[0] + _NOISE_FLOOR) / (means[1] + _NOISE_FLOOR)))
    return max(difference / _CUT_DIFFERENCE, stops / _CUT_STOPS)


def _block_means(sample: np.ndarray) -> np.ndarray:
    """From 0 to 1. Matrix products are several times quicker than numpy's sums over short axes."""
    down, across = map(_averaging, sample.shape[1:])
    return (down @ sample.astype(np.float32, copy=False) @ across.T).ravel() / 255


@lru_cache(maxsize=8)
def _averaging(length: int) -> np.ndarray:
    blocks = np.arange(length) // _BLOCK == np.arange(math.ceil(length / _BLOCK))[:, None]
    return (blocks / blocks.sum(axis=1, keepdims=True)).astype(np.float32)
