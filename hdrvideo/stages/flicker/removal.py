"""Frames with the flicker of lamps divided out. A frame that shows none is passed on as it is."""

from collections import deque
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from hdrvideo.calibration.profile import NEAR_CLIP, Profile
from hdrvideo.compute import (
    Array,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    clip,
    join,
    maximum,
    position,
    where,
)
from hdrvideo.frame import Frame
from hdrvideo.stages.flicker import lit
from hdrvideo.stages.flicker.ratios import Ratios, by_row, down_the_rows, ratios
from hdrvideo.stages.flicker.waves import Comparison, Flicker, against_earlier, against_longer
from hdrvideo.stages.resample import enlarged
from hdrvideo.stages.samples import Samples, sampler_for

_CYCLES = 6  # of the bracket, that each decision looks back over
SETTLING_CYCLES = 3 * _CYCLES  # a share rests on earlier waves, and those on a longer exposure's correction
_MOST_STOPS = 2.0  # where a lamp is dimmer than this, the frame has little but noise
_TABLE_SHAPE = (65, 4 * 255 + 1)  # stops, and code values


@dataclass
class _Slot:
    raw: Samples
    corrected: Samples
    log_gain: np.ndarray | float = 0.0
    frequency: float | None = None
    comparisons: deque[Comparison] = field(default_factory=lambda: deque(maxlen=_CYCLES))
    lit_evidence: deque[np.ndarray] = field(default_factory=lambda: deque(maxlen=_CYCLES))


class FlickerRemover:
    """Give it each frame once, in order. Each is compared with the last frame of the next longer exposure."""

    def __init__(self, profile: Profile, ev: tuple[float, ...]) -> None:
        self._kernel = Kernel("cpu")  # flow needs the result on the host
        self._profile, self._sampler = profile, sampler_for(profile, ev)
        self._rising = sorted(range(len(ev)), key=ev.__getitem__)
        self._slots: dict[int, _Slot] = {}
        self._scene = 0
        self._tables: list[Array] = []

    def __call__(self, frame: Frame) -> Frame:
        if frame.scene != self._scene:
            self._slots, self._scene = {}, frame.scene
        samples = self._sampler(frame)
        before = self._slots.get(frame.slot)
        slot = self._slots[frame.slot] = _Slot(samples, samples)
        if before:
            slot.comparisons, slot.lit_evidence = before.comparisons, before.lit_evidence
        flicker, to_longer = self._measure(frame.slot, slot, before)
        if flicker is None:
            slot.lit_evidence.clear()
            return frame
        log_gain = np.log(flicker.gain.clip(2**-_MOST_STOPS, 2**_MOST_STOPS))[:, None].astype(np.float32)
        slot.log_gain, slot.frequency = log_gain, flicker.frequency
        slot.lit_evidence.append(
            lit.evidence_of(samples.codes, _tests(slot, before, to_longer, flicker.offset))
        )
        share = lit.lit_share(np.sum(slot.lit_evidence, axis=0))
        divisor = np.exp(log_gain * lit.at_samples(share, samples.codes)).astype(np.float32)
        slot.corrected = samples._replace(radiance=samples.radiance / divisor)
        return self.divided(frame, log_gain / np.log(2), share)

    def divided(self, frame: Frame, stops: np.ndarray, share: np.ndarray) -> Frame:
        """`stops` is a column, for evenly spaced rows. `share` is from `lit_share`."""
        profile, size = self._profile, frame.codes.size
        if not self._tables:
            gains = 2 ** np.linspace(_MOST_STOPS, -_MOST_STOPS, _TABLE_SHAPE[0])[:, None, None]
            table = profile.codes(profile.light(np.linspace(0, 1, _TABLE_SHAPE[1])[:, None]) * gains)
            self._tables = [Array(table[..., channel]) for channel in range(3)]
        rows = Array(cv2.resize(stops.astype(np.float32), (1, size[0]), interpolation=cv2.INTER_CUBIC))
        clipped = tuple(profile.black + NEAR_CLIP[1] * (profile.clip - profile.black))
        picture = _divided(
            frame.codes, rows, enlarged(self._kernel, Array(share), size), self._tables, clipped
        )
        return replace(frame, pixels=self._kernel.run(picture, dtype=frame.pixels.dtype).numpy())

    def _measure(self, index: int, slot: _Slot, before: _Slot | None) -> tuple[Flicker | None, Ratios | None]:
        longer = [self._slots[n] for n in self._rising[self._rising.index(index) + 1 :] if n in self._slots]
        if longer:
            to_longer = ratios(slot.raw, longer[0].corrected)
            slot.comparisons.append(Comparison(by_row(to_longer), is_guarded=True))
            longest = self._slots.get(self._rising[-1])
            return against_longer(slot.comparisons, longest.comparisons if longest else ()), to_longer
        if index != self._rising[-1] or not before:
            return None, None
        slot.comparisons.append(Comparison(by_row(ratios(slot.raw, before.raw)), is_guarded=False))
        frequency = next((other.frequency for other in self._slots.values() if other.frequency), None)
        return against_earlier(slot.comparisons, frequency) if frequency else None, None


def _tests(
    slot: _Slot, before: _Slot | None, to_longer: Ratios | None, offset: float
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For `lit.evidence_of`. What the longer exposure clips is tested against this exposure's last frame,
    and against its own row above, which is all there is when the bands stand still.
    """
    gain = np.broadcast_to(slot.log_gain, slot.raw.codes.shape)
    down = down_the_rows(slot.raw)
    tests = [(np.log(down.ratio), np.diff(gain, axis=0, prepend=gain[:1]), down.weight)]
    if to_longer:
        tests.append((np.log(to_longer.ratio / (1 + offset)), gain, to_longer.weight))
    if before and np.any(before.log_gain):
        to_before = ratios(slot.raw, before.raw)
        tests.append((np.log(to_before.ratio), gain - before.log_gain, to_before.weight))
    return tests


@Queue
def _divided(
    codes: Value, rows: Pixel, shares: Value, tables: tuple[Pixel, ...], clipped: tuple[Value, ...]
) -> Value:
    """A clipped code stays clipped, since it is only a bound."""
    red, green, blue = channels(codes)
    level = clip((red + green + blue) * (lit.LEVELS / 3) - 0.5, 0, lit.LEVELS - 1)
    share = sum(maximum(1 - abs(level - n), 0) * value for n, value in enumerate(channels(shares)))
    row = (rows.at(0, position()[1]) * share / (2 * _MOST_STOPS) + 0.5) * (tables[0].height - 1)
    columns = channels(codes * (tables[0].width - 1))
    corrected = join(*(table.sample(column, row) for table, column in zip(tables, columns, strict=True)))
    return where(codes < join(*clipped), corrected, codes)
