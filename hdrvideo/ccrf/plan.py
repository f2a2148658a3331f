"""The order in which exposures are merged, two at a time (Ali & Mann, sections 2.2 and 2.3)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hdrvideo.errors import SettingError, check_choice

GRAPHS = ("tree", "lattice")
MAX_EXPOSURES = 16
# 8-bit frames further apart have no range in common, and a larger number is likely a ratio or a time.
MAX_STEP_STOPS, MAX_SPAN_STOPS = 12, 32

# A merge holds signals far below a frame's first code, so its cells are even in this root of the signal.
ROOT = 4

# Beyond this ratio, the point where the long side clips falls within a table's first few cells.
_WIDEST_JOIN_STOPS = 8


class Pair(NamedTuple):
    """What one table joins.

    `stops` is the ratio of its two inputs. An input that is itself a merge is less noisy than a frame, so
    `short` and `long` list the exposures in each, in stops above that input's own shortest.
    """

    stops: float
    short: tuple[float, ...] = (0.0,)
    long: tuple[float, ...] = (0.0,)

    def cell_signals(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The signals that a table's rows and columns stand for."""
        grid = np.linspace(0, 1, size)
        return grid ** (ROOT if len(self.short) > 1 else 1), grid ** (ROOT if len(self.long) > 1 else 1)


class Node(NamedTuple):
    """One look-up. Its inputs are numbered: first the frames by slot, then the nodes in order."""

    short: int
    long: int
    pair: Pair


@dataclass(frozen=True)
class Plan:
    """`nodes` come after their inputs, so the last is the result. `slots[i]` are the frames in input i."""

    nodes: tuple[Node, ...]
    slots: tuple[frozenset[int], ...]

    @property
    def pairs(self) -> list[Pair]:
        return list(dict.fromkeys(node.pair for node in self.nodes))


def checked_ev(ev: Iterable[float | str], *, repeats: bool = False) -> tuple[float, ...]:
    """`ev` in the order given, as stops above its shortest."""
    try:
        stops = [float(value) for value in ev]
    except (TypeError, ValueError):
        raise SettingError("ev", "must be a list of stops, such as 0,3") from None
    if not all(map(math.isfinite, stops)):
        raise SettingError("ev", "must hold only finite numbers, such as 0,3")
    if not 2 <= len(stops) <= MAX_EXPOSURES:
        raise SettingError("ev", f"must list 2 to {MAX_EXPOSURES} exposures, not {len(stops)}")
    stops = [_rounded(value - min(stops)) for value in stops]
    steps = [b - a for a, b in pairwise(sorted(stops))]
    if min(steps) == 0 and not repeats:
        raise SettingError("ev", "must list each exposure once")
    if max(steps) > MAX_STEP_STOPS or max(stops) > MAX_SPAN_STOPS:
        limits = f"steps of at most {MAX_STEP_STOPS} stops and span at most {MAX_SPAN_STOPS}"
        raise SettingError("ev", f"must have {limits}; it is in stops, not ratios or times")
    return tuple(stops)


def make_plan(ev: tuple[float, ...], graph: str) -> Plan:
    """The tree needs N - 1 look-ups. The lattice needs N (N - 1) / 2, but one table at equal steps."""
    check_choice("graph", graph, GRAPHS)
    nodes: list[Node] = []
    slots = [frozenset([slot]) for slot in range(len(ev))]
    order = sorted(range(len(ev)), key=ev.__getitem__)

    def add(short: int, long: int, pair: Pair) -> int:
        nodes.append(Node(short, long, pair))
        slots.append(slots[short] | slots[long])
        return len(slots) - 1

    def above_first(members: list[int]) -> tuple[float, ...]:
        return tuple(_rounded(ev[slot] - ev[members[0]]) for slot in members)

    def tree(members: list[int]) -> int:
        if len(members) == 1:
            return members[0]
        stops, cut = above_first(members), len(members) // 2
        while cut > 1 and stops[cut] > _WIDEST_JOIN_STOPS:
            cut -= 1
        short, long = members[:cut], members[cut:]
        return add(tree(short), tree(long), Pair(stops[cut], above_first(short), above_first(long)))

    if graph == "tree":
        tree(order)
    else:  # neighbouring nodes share frames, so no simple noise model fits them: each counts as one frame
        level, pairs = order, [Pair(_rounded(ev[b] - ev[a])) for a, b in pairwise(order)]
        while len(level) > 1:
            level = [add(*inputs, pair) for inputs, pair in zip(pairwise(level), pairs, strict=False)]
    return Plan(tuple(nodes), tuple(slots))


def _rounded(stops: float) -> float:
    """So that equal steps share a table in spite of floating-point error."""
    return round(stops, 6) + 0.0
