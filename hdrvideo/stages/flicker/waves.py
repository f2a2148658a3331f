"""Whether the ratios between exposures show a lamp's flicker, and its waveform down the frame.

The number of bands in a frame depends on the mains frequency and the readout time, and stays the same. Their
phase is fitted afresh in each frame, so timestamps play no part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdrvideo.stages.flicker.periodogram import periodogram
from hdrvideo.stages.flicker.ratios import Ratios

_FREQUENCIES = np.arange(0.25, 12, 1 / 32)  # cycles in a frame's height: 120 Hz, read in up to 1/10 s
_BANDS_FROM = 1.3  # cycles: fewer look like shading, and are told only by their change from frame to frame
_HARMONICS = 3  # LED and fluorescent lamps are not sinusoidal
_AMPLITUDE = 0.5  # a share of the light: the usual size of the fundamental; overtones are smaller
_LEAST_DEPTH = 0.012  # root mean square, as a share of the light: fainter flicker is not seen
_STEADY_DEPTH = 0.06  # a fainter pattern that stays in place may be the camera's own error
_MEAN_RATIOS = (0.6, 1.67)  # bands average out; exposures that disagree by more do so for another reason
_OPPOSITE = -0.4  # correlation: two waves a third of a cycle apart have -0.5
_LEAST_ROWS = 16  # that have weight: fewer fit any wave
# Each frame's evidence is -log of the share of its rows' variance that the wave leaves unexplained.
_BANDS_EVIDENCE = 4.5  # one frame at 1%, two at 10%, or six at half
_LEAST_PULSES = 4  # cycles of the bracket: in fewer, a lamp being switched looks the same
_PULSE_OVER_REST = 3  # times the rows' scatter, and times the longest exposure's own change
_DEEPEST_PULSE = 1.0  # a share of the light: the lamp is dark in the troughs
_PULSE_OVERSHOOT = 1.6  # times the largest earlier pulse: more is a real change of light


class Comparison:
    """One frame's rows against another's. With `is_guarded`, what the scene itself explains is left out."""

    def __init__(self, rows: Ratios, is_guarded: bool) -> None:
        self.excess, self.weight = rows.ratio.astype(float) - 1, rows.weight.astype(float)
        self.total = self.weight.sum() + 1e-9
        self.offset = float(self.weight @ self.excess / self.total)
        # A wrong response follows the level, and a vertical shift follows the level's slope.
        known = [rows.level, np.gradient(rows.level)] if is_guarded and len(rows.level) > 1 else []
        self._scene = np.array(
            [np.ones_like(self.excess), *(x - self.weight @ x / self.total for x in known)]
        )
        self.is_usable = self.total**2 >= _LEAST_ROWS * (self.weight @ self.weight) > 0
        self.evidence = np.zeros(len(_FREQUENCIES))
        scatter = self.weight @ (self.excess - self.offset) ** 2 / self.total
        if self.is_usable and is_guarded and scatter > _LEAST_DEPTH**2:
            terms = np.vstack([self._scene, self.excess])
            explained, whole = periodogram(terms, self.weight, _FREQUENCIES, 1 / _AMPLITUDE**2)
            share = np.minimum(explained / (whole + 1e-9), 0.999)
            self.evidence = -np.log1p(-share) * (explained > _LEAST_DEPTH**2 * self.total)

    def wave(self, frequency: float) -> tuple[float, np.ndarray]:
        """The ratio's offset from 1, and the wave about that for each row."""
        harmonics = _HARMONICS if frequency >= _BANDS_FROM else 1
        orders = np.arange(1, harmonics + 1)
        orders = orders[: max(int(len(self.excess) / (2.5 * frequency)), 1)]  # what the rows can resolve
        places = (np.arange(len(self.excess)) + 0.5) / len(self.excess)
        phases = 2 * np.pi * frequency * np.outer(orders, places)
        terms = np.vstack([self._scene, np.cos(phases), np.sin(phases)])
        prior = np.concatenate([np.full(len(self._scene), 1e-6), np.tile(orders**4 / _AMPLITUDE**2, 2)])
        fit = np.linalg.solve(
            (terms * self.weight) @ terms.T + np.diag(prior), terms @ (self.weight * self.excess)
        )
        pairs, waves = fit[len(self._scene) :].reshape(2, -1), terms[len(self._scene) :]
        power, scatter = np.square(pairs).sum(axis=0) / 2, self.rms(self.excess - fit @ terms) ** 2
        # An overtone that does not stand out from the scatter is probably part of it.
        kept = np.where(orders > 1, np.maximum(1 - scatter / (power + 1e-12), 0), 1)
        return fit[0], (pairs * kept).ravel() @ waves

    def rms(self, values: np.ndarray) -> float:
        return float(np.sqrt(self.weight @ values**2 / self.total))


class Flicker(NamedTuple):
    """`gain` is for each row of samples. `frequency` is None unless there are bands."""

    gain: np.ndarray
    offset: float  # the part of the ratio that is not flicker
    frequency: float | None = None


def against_longer(recent: Sequence[Comparison], longest: Sequence[Comparison]) -> Flicker | None:
    """The flicker in the last of an exposure's `recent` comparisons with a longer one.

    `longest` compare the longest exposure's frames with each other, and so show real changes of light.
    """
    if not recent[-1].is_usable:
        return None
    evidence = sum(comparison.evidence for comparison in recent)
    best = int(np.argmax(evidence))
    frequency = float(_FREQUENCIES[best])
    if frequency >= _BANDS_FROM and np.max(evidence) >= _BANDS_EVIDENCE:
        offset, wave = recent[-1].wave(frequency)
        depth = recent[-1].rms(wave) / max(1 + offset, _LEAST_DEPTH)
        is_seen = depth > _STEADY_DEPTH or (depth > _LEAST_DEPTH and _has_drifted(recent, frequency, wave))
        is_plausible = _MEAN_RATIOS[0] < 1 + offset < _MEAN_RATIOS[1]
        return Flicker(1 + wave / (1 + offset), offset, frequency) if is_seen and is_plausible else None
    return _pulse([comparison for comparison in recent if comparison.is_usable], longest, frequency)


def against_earlier(recent: Sequence[Comparison], frequency: float) -> Flicker | None:
    """The longest exposure has nothing steadier to go by than the mean of its own recent frames."""
    if not all(comparison.is_usable for comparison in recent):
        return None
    fits = [(comparison, *comparison.wave(frequency)) for comparison in recent]
    if _median([each.rms(step) - each.rms(each.excess - offset - step) for each, offset, step in fits]) < 0:
        return None
    # Each comparison is the step from one frame to the next, so an older one is in fewer differences.
    wave = np.average([step for *_, step in fits], axis=0, weights=range(1, len(fits) + 1)) * len(fits) / 2
    return Flicker(1 + wave, 0, frequency) if recent[-1].rms(wave) > _LEAST_DEPTH else None


def _has_drifted(recent: Sequence[Comparison], frequency: float, wave: np.ndarray) -> bool:
    """Whether an earlier frame had bright bands where this one has dark ones."""
    weighted = recent[-1].weight * wave
    earlier = (comparison.wave(frequency)[1] for comparison in [*recent][:-1] if comparison.is_usable)
    return any(weighted @ other < _OPPOSITE * (weighted @ wave) for other in earlier)


def _pulse(recent: Sequence[Comparison], longest: Sequence[Comparison], frequency: float) -> Flicker | None:
    """With a global or fast shutter, the whole ratio keeps changing while the longest exposure does not."""
    if len(recent) < _LEAST_PULSES or not longest:
        return None
    least = max(_LEAST_DEPTH, _PULSE_OVER_REST * _median([abs(comparison.offset) for comparison in longest]))
    usual = np.sort([comparison.excess for comparison in recent], axis=0)[len(recent) // 2]
    if _median([comparison.rms(comparison.excess - usual) for comparison in recent]) < least:
        return None
    curves = [np.add(*comparison.wave(min(frequency, _BANDS_FROM - 0.01))) for comparison in recent]
    pairs, usual = [*zip(recent, curves, strict=True)], np.median(curves, axis=0)
    pulses = [comparison.rms(curve - usual) for comparison, curve in pairs]
    scatter = _median([comparison.rms(comparison.excess - curve) for comparison, curve in pairs])
    *earlier, latest = (comparison.rms(curve) for comparison, curve in pairs)
    is_plausible = max(earlier) < _DEEPEST_PULSE and latest < _PULSE_OVERSHOOT * max(earlier)
    is_clear = _median(pulses) >= max(least, _PULSE_OVER_REST * scatter)
    return Flicker(1 + curves[-1], 0) if is_plausible and is_clear else None


def _median(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]
