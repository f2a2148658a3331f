"""Frames to radiance, two at a time through the tables, recomputing only what a new frame changes."""

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import Node, Pair, make_plan
from hdrvideo.ccrf.robust import Trust, fall_back
from hdrvideo.ccrf.tables import Tables, distinct_channels
from hdrvideo.compute import Array, Deferred, Kernel, Pixel, Queue, Value, channels, join
from hdrvideo.compute.queue import Picture

_Scale = tuple[tuple[float, ...], tuple[float, ...]]  # gain and offset from a value to a cell, by channel


class Merger:
    """Holds the newest frame of each slot and every partial merge of them (Ali & Mann, section 2.5)."""

    def __init__(self, kernel: Kernel, tables: Tables) -> None:
        self._kernel, self._tables = kernel, tables
        self._plan, self._count = make_plan(tables.ev, tables.graph), len(tables.ev)
        self._frames: dict[int, Picture] = {}
        self._eight_bit: dict[int, bool] = {}
        self._partial: dict[int, Array] = {}
        self._changed: set[int] = set()
        self._prepared: dict[tuple[Pair, Trust | None, bool, bool], tuple[Array, ...]] = {}

    def put(self, slot: int, codes: Picture, *, eight_bit: bool) -> None:
        """With `eight_bit`, codes are rounded to 256 levels, which need no interpolation."""
        self._frames[slot], self._eight_bit[slot] = codes, eight_bit
        self._changed.add(slot)

    def radiance(self, trusted: int | None = None) -> Deferred:
        """The merge of all slots, with its last look-up left to fuse with whatever comes next.

        Where frames contradict each other, the one in the slot `trusted` prevails.
        """
        *inner, root = self._plan.nodes
        for index, node in enumerate(inner, self._count):
            if self._plan.slots[index] & self._changed:
                tones = self._look_up(node, trusted, linear=False)
                self._partial[index] = self._kernel.run(tones, self._partial.get(index))
        self._changed.clear()
        return self._look_up(root, trusted, linear=True)

    def _look_up(self, node: Node, trusted: int | None, linear: bool) -> Deferred:
        sides = (node.short, node.long)
        pictures = [self._frames[side] if side < self._count else self._partial[side] for side in sides]
        in_short, in_long = (trusted in self._plan.slots[side] for side in sides)
        trust: Trust | None = None if in_short == in_long else "short" if in_short else "long"
        by_code = all(self._eight_bit.get(side) for side in sides)
        key = (node.pair, trust, by_code, linear)
        if key not in self._prepared:
            self._prepared[key] = tuple(map(Array, _prepare(self._tables, *key)))
        if by_code:
            return _indexed(*pictures, self._prepared[key])
        return _interpolated(*pictures, self._prepared[key], *map(self._scale, sides))

    def _scale(self, side: int) -> _Scale:
        """Frames hold codes, and partial merges hold tones."""
        profile, last = self._tables.profile, self._tables.size - 1
        black, clip = (profile.black, profile.clip) if side < self._count else (np.zeros(3), np.ones(3))
        gain = last / (clip - black)
        return tuple(gain), tuple(-black * gain)


def reexposure(profile: Profile, stops: float) -> Array:
    """The comparametric function: for evenly spaced codes, the code with `stops` more exposure."""
    codes = np.repeat(np.linspace(0, 1, 4 * 255 + 1)[None, :, None], 3, axis=2)
    return Array(profile.codes(profile.light(codes) * 2**stops))


@Queue
def through_curve(codes: Value, curve: Pixel) -> Value:
    """`curve` is one row of RGB, for evenly spaced codes."""
    places = channels(codes * (curve.width - 1))
    return join(*(channels(curve.sample(place, 0))[c] for c, place in enumerate(places)))


@Queue
def _indexed(short: Value, long: Value, tables: tuple[Pixel, ...]) -> Value:
    cells = zip(channels(short * 255 + 0.5), channels(long * 255 + 0.5), strict=True)
    return join(*(tables[c % len(tables)].at(column, row) for c, (row, column) in enumerate(cells)))


@Queue
def _interpolated(
    short: Value, long: Value, tables: tuple[Pixel, ...], short_scale: _Scale, long_scale: _Scale
) -> Value:
    rows, columns = (
        channels(value * join(*gain) + join(*offset))
        for value, (gain, offset) in ((short, short_scale), (long, long_scale))
    )
    return join(*(tables[c % len(tables)].sample(columns[c], rows[c]) for c in range(3)))


def _prepare(
    tables: Tables, pair: Pair, trust: Trust | None, by_code: bool, linear: bool
) -> list[np.ndarray]:
    """A stored table with all else that can be baked in, so that none of it costs anything per pixel."""
    profile, stored = tables.profile, tables._cells[pair]
    prepared = []
    for channel in range(max(len(stored), distinct_channels(profile))):
        table, tones = stored[channel % len(stored)], np.linspace(0, 1, tables.size)
        if by_code:
            tones = np.interp(np.arange(256) / 255, (profile.black[channel], profile.clip[channel]), (0, 1))
            table = _resampled(_resampled(table, tones).T, tones).T
        if trust:
            table = fall_back(table, profile, channel, pair, trust, tones)
        if linear:  # capped where the first channel clips, which keeps a clipped lamp neutral
            table = np.minimum(_resampled(profile.response[channel], table), 1)
        prepared.append(table)
    return prepared


def _resampled(values: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Linear interpolation along the first axis, whose ends are at 0 and 1."""
    places = fractions * (len(values) - 1)
    below = np.clip(places.astype(np.intp), 0, len(values) - 2)
    share = (places - below).reshape(*places.shape, *[1] * (values.ndim - 1))
    return values[below] * (1 - share) + values[below + 1] * share
