"""Cuts the instructions for a run of pixels into phases. Each covers a strip of runs before the next begins.

A whole chain in one loop is longer than a processor can look ahead, so it would wait for one run at a time.
What one phase hands to another stays in the first-level cache.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import groupby, pairwise, takewhile
from typing import NamedTuple

from hdrvideo.compute.cpu.instructions import Instruction, Scope, Tests

_LONGEST_CHAIN = 32  # cycles in one phase, and this much more for each instruction that can fill the wait:
_CHAIN_PER_INSTRUCTION = 0.1
_MOST_INSTRUCTIONS = 300
_PHASE_COST = 8  # in loads and stores

Known = Mapping[str, Instruction]
Inputs = Mapping[str, Mapping[str, bool]]  # True for one that an earlier phase must have stored


class Phase(NamedTuple):
    """Its instructions, in order, apart from those that are repeated. It skips runs that fail a test."""

    tests: Tests
    names: list[str]


def needed(known: Known) -> dict[str, Tests]:
    """Each instruction that a store depends on, in order, and the tests without which it is not needed."""
    tests = {test for each in known.values() for test in each.tests}
    wanted: dict[str, Tests] = {name: () for name, each in known.items() if not each.kind}
    for name in (name for name in reversed([*known]) if name in wanted):
        own = wanted[name] = tuple(dict.fromkeys((*wanted[name], *known[name].tests)))
        for operand in known[name].operands:
            wanted[operand] = () if operand in tests else _common_start(wanted.get(operand, own), own)
    return {name: wanted[name] for name in known if name in wanted}


def phases(known: Known, guards: Mapping[str, Tests]) -> list[Phase]:
    """`guards` is from `needed`."""
    inputs = _inputs(known, guards)
    order = _ordered(inputs, guards)
    last_users = {operand: name for name in order for operand in inputs[name]}
    return [
        Phase(tests, names)
        for tests, stretch in groupby(order, guards.__getitem__)
        for names in _cut(_loaded_late([*stretch], inputs), known, inputs, last_users)
    ]


def _inputs(known: Known, guards: Mapping[str, Tests]) -> Inputs:
    """Of each instruction that is computed once for each run, among the others of that kind."""
    inputs: dict[str, dict[str, bool]] = {}
    for name in (name for name in guards if known[name].scope == Scope.RUN):
        own = inputs[name] = {}
        for operand in (operand for operand in known[name].operands if operand in inputs):
            found = inputs[operand] if known[operand].is_repeated else {operand: known[name].in_memory}
            own |= {x: is_stored or own.get(x, False) for x, is_stored in found.items()}
    return {
        name: own | {test: False for test in guards[name] if test in inputs}
        for name, own in inputs.items()
        if not known[name].is_repeated
    }


def _ordered(inputs: Inputs, guards: Mapping[str, Tests]) -> list[str]:
    """As emitted, but with those under the same tests together, and look-ups after all their indices.

    It is built from the end, so that nothing is computed long before it is needed.
    """
    users: dict[str, list[str]] = {name: [] for name in inputs}
    for name, own in inputs.items():
        for operand in own:
            users[operand].append(name)
    ranks: dict[str, tuple[int, int]] = {}  # the stores that must come between it and the end, and its place
    for index, name in enumerate(reversed([*inputs])):
        stores = (ranks[user][0] + inputs[user][name] for user in users[name] if user in ranks)
        ranks[name] = max(stores, default=0), index
    sorter, order, tests = TopologicalSorter(users), list[str](), Tests()
    ready = defaultdict[Tests, list[tuple[tuple[int, int], str]]](list)
    sorter.prepare()
    while sorter.is_active():
        for name in sorter.get_ready():
            heapq.heappush(ready[guards[name]], (ranks[name], name))
        if not ready[tests]:
            tests = min((each for each in ready if ready[each]), key=lambda each: (len(each), ready[each][0]))
        order.append(heapq.heappop(ready[tests])[1])
        sorter.done(order[-1])
    return order[::-1]


def _loaded_late(stretch: Sequence[str], inputs: Inputs) -> list[str]:
    """Loads, and what is made of one load alone, are put off until they are used."""
    inside, waiting, order = set(stretch), dict[str, None](), []

    def place(name: str) -> None:
        waiting.pop(name, None)
        for operand in inputs[name]:
            if operand in waiting:
                place(operand)
        order.append(name)

    for name in stretch:
        own = [x for x in inputs[name] if x in inside]
        if not own or (len(inputs[name]) == 1 and own[0] in waiting and not inputs[name][own[0]]):
            waiting[name] = None
        else:
            place(name)
    while waiting:
        place(next(iter(waiting)))
    return order


def _cut(
    order: Sequence[str], known: Known, inputs: Inputs, last_users: Mapping[str, str]
) -> Iterator[list[str]]:
    """With the fewest loads and stores between the pieces, by dynamic programming."""
    inside = set(order)
    ends = {x: index for index, name in enumerate(order) for x in inputs[name]}  # where each is last used
    ends |= {x: len(order) for x in order if x in last_users and last_users[x] not in inside}
    best = [(0.0, 0)] + [(math.inf, 0)] * len(order)  # for each place: the cost up to it, and the cut before
    for start in range(len(order)):
        cost, done_at, loaded, chain = best[start][0] + _PHASE_COST, dict[str, int](), set[str](), 0
        for index, name in enumerate(order[start : start + _MOST_INSTRUCTIONS], start):
            own = [x for x in inputs[name] if x in done_at]
            if any(inputs[name][x] for x in own):
                break
            done_at[name] = max((done_at[x] for x in own), default=0) + known[name].latency
            new = {x for x in inputs[name] if x not in done_at and x not in loaded}
            loaded, chain = loaded | new, max(chain, done_at[name])
            cost += len(new) + (name in ends) - sum(ends[x] == index for x in own)
            if chain <= _LONGEST_CHAIN + _CHAIN_PER_INSTRUCTION * len(done_at):
                best[index + 1] = min(best[index + 1], (cost, start))
    cuts = [len(order)]
    while cuts[-1]:
        cuts.append(best[cuts[-1]][1])
    return ([*order[start:stop]] for start, stop in pairwise(reversed(cuts)))


def _common_start(a: Tests, b: Tests) -> Tests:
    return tuple(test for test, _ in takewhile(lambda pair: pair[0] == pair[1], zip(a, b, strict=False)))
