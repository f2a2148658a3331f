"""Comparagrams, and the codes that stand for the same light in two exposures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdrvideo.calibration.curve import Curve, spread_out
from hdrvideo.calibration.levels import Levels
from hdrvideo.calibration.samples import Samples

_MATCHES_PER_PAIR = 80


def comparagram(short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """How often each pair of codes occurs: RGB x short x long, in 256 bins, from RGB x pixels in 0 to 1."""
    cells = (
        65536 * np.arange(3)[:, None]
        + 256 * np.rint(255 * short).astype(int)
        + np.rint(255 * long).astype(int)
    )
    return np.bincount(cells.ravel(), minlength=3 * 65536).reshape(3, 256, 256)


@dataclass(frozen=True)
class Matches:
    """Points on the ridges of the comparagrams, as signals (see `Levels.signal`).

    Attributes:
        pair: Which two neighbouring exposures a point joins, counted through all the brackets.
        short_error, long_error: How far each signal may be off.
    """

    short: np.ndarray
    long: np.ndarray
    short_error: np.ndarray
    long_error: np.ndarray
    channel: np.ndarray
    pair: np.ndarray

    def gaps(self, curve: Curve) -> np.ndarray:
        """The exposure difference in stops that each point implies."""
        return curve.stops(self.long, self.channel) - curve.stops(self.short, self.channel)

    def uncertainty(self, curve: Curve) -> np.ndarray:
        """The standard deviation of `gaps`."""
        short = self.short_error * curve.slope(self.short, self.channel)
        return np.sqrt(short**2 + (self.long_error * curve.slope(self.long, self.channel)) ** 2 + 0.005**2)

    def misfit(self, curve: Curve, steps: np.ndarray) -> np.ndarray:
        """How far each point lies from the ridge that `curve` predicts, measured across it, in signal."""
        long = (
            curve.signal(curve.stops(self.short, self.channel) + steps[self.pair], self.channel) - self.long
        )
        short = (
            curve.signal(curve.stops(self.long, self.channel) - steps[self.pair], self.channel) - self.short
        )
        return np.abs(short * long) / np.maximum(np.hypot(short, long), 1e-12)


def match(brackets: Sequence[Samples], levels: Levels, moving: bool) -> Matches:
    """Match the histograms of neighbouring exposures.

    A response keeps the order of brightness, so codes of equal rank saw equal light, whether or not
    the pixels correspond (Grossberg and Nayar's histogram matching).
    """
    pairs = [(samples, frame) for samples in brackets for frame in range(len(samples.median) - 1)]
    blocks = []
    for pair, (samples, frame) in enumerate(pairs):
        for channel in range(3):
            points = _match_pair(samples, frame, channel, levels, moving)
            blocks.append([*points, *(np.full(len(points[0]), label) for label in (channel, pair))])
    return Matches(*(np.concatenate(column) for column in zip(*blocks, strict=True)))


def _match_pair(samples: Samples, frame: int, channel: int, levels: Levels, moving: bool) -> list[np.ndarray]:
    short, long = samples.median[frame : frame + 2, channel]
    codes, ranks, members = _ranked(short)
    long_codes, long_ranks, _ = _ranked(long)
    margin, span = samples.code_step / 2, levels.span(channel)
    low, high = levels.black[channel] + margin, levels.clip[channel] - margin
    readable = long_ranks[(long_codes > low) & (long_codes < high)]
    usable = (
        (codes > low)
        & (codes < high)
        & (ranks >= readable.min(initial=2))
        & (ranks <= readable.max(initial=-1))
    )
    cells = np.where(usable, (_MATCHES_PER_PAIR * spread_out(levels.signal(codes, channel))).astype(int), -1)
    if samples.code_step < 1e-3:  # 16 bits hold many stops below the first cell
        cells = np.where(
            usable & (cells < 8), np.floor(2 * np.log2(np.maximum(codes - low, 1e-6))) - 2, cells
        )
    _, first, sizes = np.unique(cells[usable], return_index=True, return_counts=True)
    kept = np.flatnonzero(usable)[first + sizes // 2]
    grain = np.bincount(members, np.abs(samples.detail[frame, channel])) / np.bincount(members)
    signal, rank, grain = levels.signal(codes[kept], channel), ranks[kept], grain[kept] / span

    def matched(rank: np.ndarray) -> np.ndarray:
        return levels.signal(np.interp(rank, long_ranks, long_codes), channel)

    # Ranks slip as things enter and leave the picture, which matters where few pixels have that code.
    slip = (
        (0.02 if moving else 0.004) * np.sqrt(rank * (1 - rank)) + (0.001 if moving else 0) + 2 / len(short)
    )
    rounding = 0.25 * samples.code_step / span
    long_error = np.hypot((matched(rank + slip) - matched(rank - slip)) / 2, rounding)
    # Noise widens the shorter exposure's histogram, by most where it rivals the signal.
    short_error = np.hypot(np.minimum(grain**2 / signal, signal), rounding)
    return [signal, matched(rank), short_error, long_error]


def _ranked(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The codes that occur, the middle rank of each from 0 to 1, and each pixel's place in that list."""
    whole = np.rint(codes * 65535).astype(np.intp)
    counts = np.bincount(whole)
    present = np.flatnonzero(counts)
    places = np.zeros(len(counts), np.intp)
    places[present] = np.arange(len(present))
    return present / 65535, (np.cumsum(counts[present]) - counts[present] / 2) / len(codes), places[whole]
