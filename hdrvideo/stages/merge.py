"""Frames to radiance, two at a time through the tables, recomputing only what a new frame changes."""

from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf import lookups
from hdrvideo.ccrf.plan import ROOT, Node, Pair, make_plan
from hdrvideo.ccrf.robust import Trust
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import (
    Array,
    Deferred,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    clip,
    floor,
    join,
    mix,
    sqrt,
)
from hdrvideo.compute.pixel import ArrayPixel
from hdrvideo.compute.queue import Picture

# Shared by all mergers, so that one that warms up in another thread saves the real one the work.
_baked: WeakKeyDictionary[Tables, dict[object, list[np.ndarray]]] = WeakKeyDictionary()


class Merger:
    """Holds the newest frame of each slot and every partial merge of them (Ali & Mann, section 2.5).

    A partial merge is kept as the fourth root of its tone, in 16 bits.
    """

    def __init__(self, kernel: Kernel, tables: Tables) -> None:
        self._kernel, self._tables = kernel, tables
        self._plan, self._count = make_plan(tables.ev, tables.graph), len(tables.ev)
        self._frames: dict[int, Picture] = {}
        self._eight_bit: dict[int, bool] = {}
        self._partial: dict[int, Array] = {}
        self._changed: set[int] = set()
        self._lookups: dict[tuple[bool, Pair, Trust | None, bool], list[Array]] = {}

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
                roots = self._look_up(node, trusted, final=False)
                self._partial[index] = self._kernel.run(roots, self._partial.get(index), dtype=np.uint16)
        self._changed.clear()
        return self._look_up(root, trusted, final=True)

    def _look_up(self, node: Node, trusted: int | None, final: bool) -> Deferred:
        sides = (node.short, node.long)
        in_short, in_long = (trusted in self._plan.slots[side] for side in sides)
        trust: Trust | None = None if in_short == in_long else "short" if in_short else "long"
        by_code = all(self._eight_bit.get(side) for side in sides)
        if (key := (by_code, node.pair, trust, final)) not in self._lookups:
            if key not in (baked := _baked.setdefault(self._tables, {})):
                baked[key] = (lookups.by_code if by_code else lookups.by_root)(self._tables, *key[1:])
            self._lookups[key] = list(map(Array, baked[key]))
        if by_code:
            return _indexed(self._frames[node.short], self._frames[node.long], self._lookups[key])
        return _interpolated(*map(self._roots, sides), self._lookups[key], final)

    def _roots(self, side: int) -> Picture:
        profile = self._tables.profile
        if side >= self._count:
            return self._partial[side]
        return _root_of_tone(
            self._frames[side], tuple(profile.black), tuple(1 / (profile.clip - profile.black))
        )


def reexposure(profile: Profile, stops: float) -> Array:
    """The comparametric function: for evenly spaced codes, the code with `stops` more exposure."""
    codes = np.repeat(np.linspace(0, 1, 4 * 255 + 1)[None, :, None], 3, axis=2)
    return Array(profile.codes(profile.light(codes) * 2**stops))


@Queue
def scaled(light: Value, gain: Value) -> Value:
    return light * gain


@Queue
def blended(first: Value, second: Value, share: Value) -> Value:
    return mix(first, second, share)


@Queue
def through_curve(codes: Value, curve: Pixel) -> Value:
    """`curve` is one row of RGB, for evenly spaced codes."""
    places = channels(codes * (curve.width - 1))
    return join(*(channels(curve.sample(place, 0))[c] for c, place in enumerate(places)))


@Queue
def _indexed(short: Value, long: Value, tables: tuple[ArrayPixel, ...]) -> Value:
    cells = zip(channels(short), channels(long), strict=True)
    return join(*(tables[c % len(tables)].by_codes(column, row) for c, (row, column) in enumerate(cells)))


@Queue
def _root_of_tone(codes: Value, black: tuple[Value, ...], gain: tuple[Value, ...]) -> Value:
    return sqrt(sqrt(clip((codes - join(*black)) * join(*gain), 0, 1)))


@Queue
def _interpolated(short: Value, long: Value, tables: tuple[Pixel, ...], final: bool) -> Value:
    roots = []
    rows, columns = (channels(root * (tables[0].width - 1)) for root in (short, long))
    for c, (row, column) in enumerate(zip(rows, columns, strict=True)):
        top_left, top_right, bottom_left, bottom_right = channels(tables[c % len(tables)].at(column, row))
        across, down = column - floor(column), row - floor(row)
        roots.append(mix(mix(top_left, top_right, across), mix(bottom_left, bottom_right, across), down))
    return join(*roots) ** ROOT if final else join(*roots)
