"""Comparagrams, and the codes that stand for the same radiance in two exposures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hdrvideo.calibration.curve import Curve, spread_out
from hdrvideo.calibration.levels import CodeLevels
from hdrvideo.calibration.profile import NEAR_CLIP
from hdrvideo.calibration.samples import CODE, Samples

Part = Literal["all", "unclipped", "clipped"]

_MATCHES_PER_PAIR = 80  # in each channel: a few for each knot of the spline
_MIN_SELECTED_MATCHES = 24  # with fewer, the exposures overlap only in the highlights, so all must serve
_DARK_CODES = 10  # when even the longer exposure is this close to black, a match is mostly noise
# A patch is an edge if its corners differ by this share of its brightest channel, plus this much for noise.
_EDGE_CONTRAST, _EDGE_NOISE = 0.15, 8 * CODE
_MAX_EDGE_SHARE = 0.75  # of the patches: dropping more would leave too few
_STILL_CORRELATION = 0.25  # of the sign of the detail at edges, which is 0 between frames that have moved
_SURFACE_PATCHES = 20  # fewer flat patches may be the centres of lamps
_MIN_FLAT_SHARE = 0.1  # of the patches: with fewer, the scene is all texture, and flat ones tell nothing
_LAMP_MARGIN = 2  # times the number of lamp patches: the ranks below them that their dim rims still shift
_OVERLAY_LEVEL = 12 * CODE  # above black: anything this bright must change with the exposure
_OVERLAY_STEPS = 1.5  # codes: what changes by less is constant but for rounding
_OVERLAY_SHARES = (0.002, 0.9)  # of the patches: fewer are constant by chance, and more are the picture
# How far a rank may be off: a factor on its binomial deviation, and a constant. Sampling causes it in a
# stack; in footage, things also enter and leave the picture.
_RANK_ERRORS = {False: (0.004, 0.0), True: (0.02, 0.001)}
_ROUNDING_STEPS = 0.1  # codes: small, because a code's middle rank averages over its pixels
_LEAST_ERROR_STOPS = 0.005  # no match is better than this, however many pixels it has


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
    """Points on the ridges of the comparagrams, as signals (see `CodeLevels.signal`).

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
        return np.sqrt(
            short**2 + (self.long_error * curve.slope(self.long, self.channel)) ** 2 + _LEAST_ERROR_STOPS**2
        )

    def distances(self, curve: Curve, steps: np.ndarray) -> np.ndarray:
        """How far each point lies from the ridge that `curve` predicts, measured across it, in signal."""
        long = (
            curve.signal(curve.stops(self.short, self.channel) + steps[self.pair], self.channel) - self.long
        )
        short = (
            curve.signal(curve.stops(self.long, self.channel) - steps[self.pair], self.channel) - self.short
        )
        return np.abs(short * long) / np.maximum(np.hypot(short, long), 1e-12)


def match(brackets: Sequence[Samples], levels: CodeLevels, moving: bool, part: Part = "all") -> Matches:
    """Match the histograms of neighbouring exposures.

    A response keeps the order of brightness, so codes of equal rank saw equal radiance, whether or not
    the pixels correspond (Grossberg and Nayar's histogram matching). `part` picks patches by whether
    any channel clips in the longer exposure. The clipped ones are those that both frames agree about.
    """
    scenes = [_without_overlays(samples, levels) for samples in brackets]
    pairs = [(samples, frame) for samples in scenes for frame in range(len(samples.median) - 1)]
    blocks = []
    for samples, frame in pairs:
        both = samples.frames(slice(frame, frame + 2))
        blocks.append(_match_part(_away_from_edges(both) if moving else both, levels, moving, part))
    short, long, short_error, long_error, channel = np.hstack(blocks)
    pair = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return Matches(short, long, short_error, long_error, channel.astype(np.intp), pair)


def _match_part(pair: Samples, levels: CodeLevels, moving: bool, part: Part) -> np.ndarray:
    if part == "clipped":
        return _match_pair(pair.where((_exposure(pair, levels) > 1).min(axis=0)), levels, moving)
    points = _match_pair(pair if part == "all" else _unclipped(pair, levels, moving), levels, moving)
    if moving:
        points = points[:, points[1] <= _brightest_surface(pair, levels)]
    return points if points.shape[1] >= _MIN_SELECTED_MATCHES else _match_pair(pair, levels, moving)


def _without_overlays(samples: Samples, levels: CodeLevels) -> Samples:
    """Drop borders and captions, which are the same at every exposure without being black or clipped."""
    first, last = samples.median[0], samples.median[-1]
    lit = (first > levels.black[:, None] + _OVERLAY_LEVEL) & (first < levels.clip[:, None] - CODE)
    fixed = (np.abs(last - first) < _OVERLAY_STEPS * samples.code_step).all(axis=0) & lit.any(axis=0)
    return samples.where(~fixed) if _OVERLAY_SHARES[0] < fixed.mean() < _OVERLAY_SHARES[1] else samples


def _away_from_edges(pair: Samples) -> Samples:
    """At edges in video, scaling and coding have mixed codes, which is not the same as averaging radiance.

    Edges are dropped only if most stand still: moving ones would take different things out of each frame.
    """
    edge = _edges(pair).min(axis=0)
    alike = np.sign(pair.detail[..., edge].sum(axis=1)).prod(axis=0)
    return (
        pair.where(~edge) if 0 < edge.mean() < _MAX_EDGE_SHARE and alike.mean() > _STILL_CORRELATION else pair
    )


def _exposure(pair: Samples, levels: CodeLevels) -> np.ndarray:
    """Frames x patches: above 1 where some channel clips at the longer exposure.

    The shorter frame shows which patches those are by its own ranks, so things may have moved.
    """
    clip = levels.black + NEAR_CLIP[1] * (levels.clip - levels.black)
    limits = np.full((2, 3, 1), np.inf)
    for channel in range(3):
        if count := np.count_nonzero(pair.median[1, channel] > clip[channel]):
            limits[:, channel, 0] = np.sort(pair.median[0, channel])[-count], clip[channel]
    return ((pair.median + CODE) / (limits + CODE)).max(axis=1)


def _unclipped(pair: Samples, levels: CodeLevels, moving: bool) -> Samples:
    """In a stack, both frames must agree about a patch. In footage they cannot, and each keeps as many."""
    exposure = _exposure(pair, levels)
    if moving:
        return pair.at(np.argsort(exposure, kind="stable")[:, : np.count_nonzero(exposure[1] <= 1)])
    return pair.where(exposure.max(axis=0) <= 1)


def _brightest_surface(pair: Samples, levels: CodeLevels) -> float:
    """The highest signal in the longer exposure that small lamps do not disturb.

    At night, all that is brighter than the flat surfaces is small lamps. Scaling has averaged their clipped
    centres with what is around them, so they would give the response a shoulder that it does not have.
    """
    peaks, edges = levels.signal(pair.median[1], np.arange(3)[:, None]).max(axis=0), _edges(pair)[1]
    flat = np.sort(peaks[~edges & (peaks < NEAR_CLIP[1])])
    if (
        len(flat) < _MIN_FLAT_SHARE * len(peaks) + _SURFACE_PATCHES
        or (top := flat[-_SURFACE_PATCHES]) > NEAR_CLIP[0]
    ):
        return np.inf
    lamps = np.mean(edges & (peaks > top))
    return float(np.quantile(peaks, max(np.mean(peaks <= top) - _LAMP_MARGIN * lamps, 0)))


def _edges(samples: Samples) -> np.ndarray:
    """Frames x patches."""
    brightest = samples.median.max(axis=1, keepdims=True)
    return (samples.roughness > _EDGE_CONTRAST * brightest + _EDGE_NOISE).any(axis=1)


def _match_pair(samples: Samples, levels: CodeLevels, moving: bool) -> np.ndarray:
    """A row for each field of `Matches` but `pair`."""
    if not samples.median.size:
        return np.empty((5, 0))
    return np.hstack([_match_channel(samples, channel, levels, moving) for channel in range(3)])


def _match_channel(samples: Samples, channel: int, levels: CodeLevels, moving: bool) -> np.ndarray:
    short, long = samples.median[:, channel]
    codes, ranks, places = _ranked(short)
    long_codes, long_ranks, _ = _ranked(long)
    step, span = samples.code_step, levels.span(channel)
    black, clip = levels.black[channel], levels.clip[channel] - step / 2
    readable = long_ranks[(long_codes > black + _DARK_CODES * step) & (long_codes < clip)]
    in_both = (ranks >= readable.min(initial=2)) & (ranks <= readable.max(initial=-1))
    usable = np.flatnonzero(in_both & (codes > black + step / 2) & (codes < clip))
    kept = usable[_thinned(levels.signal(codes[usable], channel))]
    signal, rank = levels.signal(codes[kept], channel), ranks[kept]
    grain = (np.bincount(places, np.abs(samples.detail[0, channel])) / np.bincount(places))[kept] / span

    def matched(rank: np.ndarray) -> np.ndarray:
        return levels.signal(np.interp(rank, long_ranks, long_codes), channel)

    binomial, constant = _RANK_ERRORS[moving]  # they matter where few pixels have that code
    rank_error = binomial * np.sqrt(rank * (1 - rank)) + constant + 2 / len(short)
    rounding = _ROUNDING_STEPS * step / span
    bounds = np.array([rank - rank_error, rank + rank_error])
    long_error = np.hypot(np.ptp(matched(bounds), axis=0) / 2, rounding)
    short_errors = (
        np.ptp(np.interp(bounds, ranks, codes), axis=0) / (2 * span),
        np.minimum(
            grain**2 / signal, signal
        ),  # noise widens the histogram, by most where it rivals the signal
        levels.floor_error(codes[kept], channel),
    )
    short_error = np.sqrt(sum(error**2 for error in short_errors) + rounding**2)
    return np.array([signal, matched(rank), short_error, long_error, np.full(len(kept), channel)])


def _thinned(signal: np.ndarray) -> np.ndarray:
    """The indices of a bounded number of rising signals. The logarithm finds room for 16-bit shadows."""
    cells = np.floor(_MATCHES_PER_PAIR * spread_out(signal) + np.log2(signal))
    _, first, sizes = np.unique(cells, return_index=True, return_counts=True)
    return first + sizes // 2


def _ranked(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The codes that occur, the middle rank of each from 0 to 1, and each pixel's place in that list."""
    whole = np.rint(codes * 65535).astype(np.intp)
    counts = np.bincount(whole)
    present = np.flatnonzero(counts)
    places = np.zeros(len(counts), np.intp)
    places[present] = np.arange(len(present))
    return present / 65535, (np.cumsum(counts[present]) - counts[present] / 2) / len(codes), places[whole]
