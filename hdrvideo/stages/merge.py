"""Frames to radiance, two at a time through the tables, recomputing only what a new frame changes."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf import lookups
from hdrvideo.ccrf.lookups import Encoding
from hdrvideo.ccrf.plan import ROOT, Node, make_plan
from hdrvideo.ccrf.robust import Trust
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.primaries import brightest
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
from hdrvideo.compute.gl.functions import in_glsl
from hdrvideo.compute.pixel import ArrayPixel
from hdrvideo.compute.queue import Picture

# Shared by all mergers, so that one that warms up in another thread saves the real one the work.
_baked: WeakKeyDictionary[Tables, dict[object, lookups.Lookup]] = WeakKeyDictionary()


class Merger:
    """Holds the newest frame of each slot and every partial merge of them (Ali & Mann, section 2.5).

    A partial merge is kept as the fourth root of its signal, in 16 bits.
    """

    def __init__(self, kernel: Kernel, tables: Tables) -> None:
        self._kernel, self._tables = kernel, tables
        self._plan, self._count = make_plan(tables.ev, tables.graph), len(tables.ev)
        self._frames: dict[int, Picture] = {}
        self._eight_bit: dict[int, bool] = {}
        self._partial: dict[int, Array] = {}
        self._changed: set[int] = set()
        self._lookups: dict[object, tuple[list[Array], Array | None]] = {}

    def put(self, slot: int, codes: Picture, *, eight_bit: bool) -> None:
        """With `eight_bit`, codes are rounded to 256 levels, which need no interpolation."""
        self._frames[slot], self._eight_bit[slot] = codes, eight_bit
        self._changed.add(slot)

    def radiance(self, trusted: int | None = None, encoding: Encoding | None = None) -> Deferred:
        """The merge of all slots, with its last look-up left to fuse with whatever comes next.

        Where frames contradict each other, the one in the slot `trusted` prevails.
        """
        *inner, root = self._plan.nodes
        for index, node in enumerate(inner, self._count):
            if self._plan.slots[index] & self._changed:
                roots = self._look_up(node, trusted, final=False)
                self._partial[index] = self._kernel.run(roots, self._partial.get(index), dtype=np.uint16)
        self._changed.clear()
        return self._look_up(root, trusted, final=True, encoding=encoding)

    def _look_up(
        self, node: Node, trusted: int | None, final: bool, encoding: Encoding | None = None
    ) -> Deferred:
        sides = (node.short, node.long)
        in_short, in_long = (trusted in self._plan.slots[side] for side in sides)
        trust: Trust | None = None if in_short == in_long else "short" if in_short else "long"
        by_code = all(self._eight_bit.get(side) for side in sides)
        if (key := (by_code, node.pair, trust, final, encoding)) not in self._lookups:
            if key not in (baked := _baked.setdefault(self._tables, {})):
                which = self._tables, node.pair, trust, final
                baked[key] = lookups.by_code(*which, encoding) if by_code else lookups.by_root(*which)
            cells, shares = baked[key]
            self._lookups[key] = list(map(Array, cells)), None if shares is None else Array(shares)
        tables, weights = self._lookups[key]
        if by_code:
            short, long = (self._frames[side] for side in sides)
            weight = weights and _fallback_weight(self._signals(short), self._signals(long), weights)
            return _indexed(short, long, tables, weight)
        short, long = map(self._roots, sides)
        merged = _interpolated(short, long, tables, weights and _fallback_weight(short, long, weights), final)
        return _encoded(merged, encoding.function, encoding.parameter) if encoding else merged

    def _signals(self, codes: Picture) -> Picture:
        profile = self._tables.profile
        return _normalised(codes, tuple(profile.black), tuple(1 / (profile.clip - profile.black)))

    def _roots(self, side: int) -> Picture:
        return self._partial[side] if side >= self._count else _root(self._signals(self._frames[side]))


def reexposure(profile: Profile, stops: float) -> Array:
    """The comparametric function: for evenly spaced codes, the code with `stops` more exposure."""
    codes = np.repeat(np.linspace(0, 1, 4 * 255 + 1)[None, :, None], 3, axis=2)
    return Array(profile.codes(profile.light(codes) * 2**stops))


@Queue
def scaled(radiance: Value, gain: Value) -> Value:
    return radiance * gain


@Queue
def blended(first: Value, second: Value, share: Value) -> Value:
    return mix(first, second, share)


@Queue
def through_curve(codes: Value, curve: Pixel) -> Value:
    """`curve` is one row of RGB, for evenly spaced codes."""
    places = channels(codes * (curve.width - 1))
    return join(*(channels(curve.sample(place, 0))[c] for c, place in enumerate(places)))


@Queue
def _encoded(radiance: Value, function: Callable[[Value, Value], Value], parameter: Value) -> Value:
    return function(radiance, parameter)


@Queue
def _normalised(codes: Value, black: tuple[Value, ...], gain: tuple[Value, ...]) -> Value:
    return (codes - join(*black)) * join(*gain)


@Queue
def _root(signal: Value) -> Value:
    return sqrt(sqrt(clip(signal, 0, 1)))


@Queue
def _fallback_weight(short: Value, long: Value, weights: ArrayPixel) -> Value:
    return weights.by_codes(brightest(long), brightest(short))


@Queue
def _indexed(short: Value, long: Value, tables: tuple[ArrayPixel, ...], weight: Value | None) -> Value:
    inputs = enumerate(zip(channels(short), channels(long), strict=True))
    return join(*(_merge_codes(tables[c % len(tables)], *codes, weight) for c, codes in inputs))


@Queue
def _interpolated(
    short: Value, long: Value, tables: tuple[ArrayPixel, ...], weight: Value | None, final: bool
) -> Value:
    inputs = enumerate(zip(channels(short), channels(long), strict=True))
    merged = join(*(_merge_roots(tables[c % len(tables)], *roots, weight) for c, roots in inputs))
    return merged**ROOT if final else merged


@in_glsl("ccrf_packed.glsl", "merge_codes")
def _merge_codes(table: ArrayPixel, short: Value, long: Value, fallback: Value | None) -> Value:
    """Reads `lookups.by_code`."""
    cell = channels(table.by_codes(long, short))
    return cell[0] if fallback is None else mix(cell[0], cell[1], fallback)


@in_glsl("ccrf_packed.glsl", "merge_roots")
def _merge_roots(table: ArrayPixel, short: Value, long: Value, fallback: Value | None) -> Value:
    """Reads `lookups.by_root`."""
    row, column = short * (table.width - 1), long * (table.width - 1)
    corners = table.at(column, row)
    if fallback is not None:
        corners = mix(corners, table.at(column, floor(row) + table.width), fallback)
    top_left, top_right, bottom_left, bottom_right = channels(corners)
    across, down = column - floor(column), row - floor(row)
    return mix(mix(top_left, top_right, across), mix(bottom_left, bottom_right, across), down)
