"""LLVM instructions for one block of pixels, laid out as loops over a picture.

A whole chain in one loop is longer than a processor can look ahead, so it would wait for one block
at a time. Instead the chain is cut before each slow instruction, and each phase runs over a strip of
blocks before the next begins. What one phase hands to another stays in the first-level cache.
"""

import heapq
import re
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import takewhile
from typing import NamedTuple

from hdrvideo.compute.pixel import RUN

LANES = RUN
_STRIP = 8  # blocks
_CLAIMED_ROWS = 12
_LAYOUT = (("base", "ptr"), ("height", "i64"), ("width", "i64"), ("stride", "i64"))
_NAME = re.compile(r"%v\d+\b")

Tests = tuple[str, ...]  # the names of i1 values, outermost first


@dataclass
class _Instruction:
    kind: str | None  # the type of its result
    text: str
    operands: list[str]
    slow: bool
    varies: bool  # along a row. If not, it is repeated in each phase that uses it, and LLVM hoists it.
    phase: int = 0  # the earliest


class _Buffer(NamedTuple):
    name: str
    kind: str | None


class Loops:
    """Instructions may use %x, %y and %parameters, and for array i %basei, %heighti, %widthi and %stridei."""

    def __init__(self) -> None:
        self.declarations: set[str] = set()
        self._names: dict[str, str] = {}
        self._instructions: dict[str, _Instruction] = {}
        self._places: dict[str, str] = {}  # the results of `place_of`, and what each points to
        self._scratch: dict[object, tuple[str, int]] = {}
        self._gates: dict[str, Tests] = {}  # the results of `only_if`

    def emit(self, kind: str | None, text: str, *, slow: bool = False) -> str:
        """The name of the result. A repeated instruction gets its first name."""
        if text not in self._names:
            operands = _NAME.findall(text)
            known = [self._instructions[name] for name in operands]
            varies = bool(re.search(r"%(x|block)\b", text)) or any(operand.varies for operand in known)
            name = self._names[text] = f"%v{len(self._names)}"
            self._instructions[name] = _Instruction(kind, text, operands, slow and varies, varies)
        return self._names[text]

    def place_of(self, value: str) -> str:
        """A pointer to the value in memory, for a later phase to read lane by lane."""
        self._instructions[value].varies = True
        place = self.emit("ptr", f"place of {value}", slow=True)
        self._places[place] = value
        return place

    def only_if(self, tests: Tests, kind: str, value: str) -> str:
        """The value, in a later phase. In blocks where a test fails it is not computed, and is arbitrary."""
        gate = self.emit(kind, f"freeze {kind} {value} ; if {' '.join(tests)}", slow=True)
        self._gates[gate] = tests
        return gate

    def scratch(self, purpose: object, size: int) -> str:
        """A pointer to `size` bytes for each block of a strip. `%block` says which block this is."""
        return self._scratch.setdefault(purpose, (f"%scratch{len(self._scratch)}", size))[0]

    def function(self, arrays: int, extent: int, attributes: str) -> str:
        """`rows`, for that many arrays. It covers the height and stride of the array `extent`."""
        guards = self._guards()
        self._put_after(guards)
        phases = self._phases()
        kept = self._buffers(phases)
        lines = [
            f"define void @rows(ptr noalias %layout, ptr noalias %parameters, ptr %next_row) {attributes} {{",
            "entry:",
            *(f"{name} = alloca [{_STRIP} x {kind}], align 64" for name, kind in dict(kept.values()).items()),
            *(f"{name} = alloca [{_STRIP * size} x i8], align 64" for name, size in self._scratch.values()),
        ]
        for index in range(arrays):
            for offset, (field, kind) in enumerate(_LAYOUT, len(_LAYOUT) * index):
                lines.append(f"%{field}{index}.at = getelementptr i64, ptr %layout, i64 {offset}")
                lines.append(f"%{field}{index} = load {kind}, ptr %{field}{index}.at")
        loops = (
            line for number, names in enumerate(phases) for line in self._loop(number, names, kept, guards)
        )
        lines.append(_ROWS.format(extent=extent, loops="\n".join(loops), last=len(phases), **_SIZES))
        return "\n".join([*lines, *sorted(self.declarations)])

    def _guards(self) -> dict[str, Tests]:
        """For each instruction that is needed, the tests without which it is not."""
        tests = {test for each in self._gates.values() for test in each}
        wanted: dict[str, Tests] = {name: () for name, each in self._instructions.items() if not each.kind}
        guards = {}
        for name, instruction in reversed(self._instructions.items()):
            if name not in wanted:
                continue
            guards[name] = wanted[name] if instruction.varies and not instruction.slow else ()
            inner = tuple(dict.fromkeys((*wanted[name], *self._gates.get(name, ()))))
            for operand in instruction.operands:
                wanted[operand] = () if operand in tests else _common_start(wanted.get(operand, inner), inner)
        return guards

    def _put_after(self, guards: dict[str, Tests]) -> None:
        """Each instruction comes after its tests, in order and in phase. Those not in `guards` go."""
        known = self._instructions
        for name, tests in guards.items():
            known[name].operands += tests
        order = TopologicalSorter({name: known[name].operands for name in guards})
        order.prepare()
        self._instructions, ready = {}, list[tuple[int, str]]()
        while order.is_active():
            for name in order.get_ready():
                heapq.heappush(ready, (int(name[2:]), name))  # otherwise as they were emitted
            _, name = heapq.heappop(ready)
            instruction = self._instructions[name] = known[name]
            instruction.phase = (
                max((known[x].phase for x in instruction.operands), default=0) + instruction.slow
            )
            order.done(name)

    def _phases(self) -> list[dict[str, None]]:
        """The names in each, in order. An instruction is put off if that leaves no more to hand over."""
        known = self._instructions
        at_hand = dict.fromkeys(known, 0)  # the last phase in which each can be had for nothing
        for name, instruction in known.items():
            for operand in instruction.operands:
                at_hand[operand] = max(at_hand[operand], instruction.phase - (name in self._places))
        latest = {}
        for name, instruction in known.items():
            inputs = (at_hand[operand] for operand in instruction.operands if known[operand].phase)
            latest[name] = instruction.phase if instruction.slow else min(inputs, default=len(known))
            at_hand[name] = max(at_hand[name], latest[name])
        used_in: dict[str, set[int]] = {name: set() for name in known}
        for name, instruction in reversed(known.items()):
            if instruction.kind is None:
                used_in[name] = {instruction.phase}
            elif instruction.varies and used_in[name]:
                used_in[name] = {min(latest[name], *used_in[name])}
            for operand in instruction.operands:
                early = instruction.slow and self._instructions[operand].varies
                used_in[operand] |= {phase - early for phase in used_in[name]}
        numbers = sorted(set().union(*used_in.values()))
        return [{name: None for name in used_in if number in used_in[name]} for number in numbers]

    def _buffers(self, phases: list[dict[str, None]]) -> dict[str, _Buffer]:
        """For each value that a phase hands over. They are used again, or they would not fit the cache."""
        last_use = {
            operand: number
            for number, names in enumerate(phases)
            for name in names
            for operand in self._instructions[name].operands
            if operand not in names or name in self._places
        }
        buffers, busy_until = {}, dict[_Buffer, int]()
        for number, names in enumerate(phases):
            for name in (name for name in names if name in last_use):
                kind = self._instructions[name].kind
                free = (each for each, until in busy_until.items() if until < number and each.kind == kind)
                buffers[name] = next(free, _Buffer(f"%buffer{len(busy_until)}", kind))
                busy_until[buffers[name]] = last_use[name]
        return buffers

    def _loop(
        self, number: int, names: dict[str, None], kept: dict[str, _Buffer], guards: dict[str, Tests]
    ) -> Iterator[str]:
        def place(value: str) -> str:
            return f"getelementptr {kept[value].kind}, ptr {kept[value].name}, i64 %block"

        body = [
            f"%block = phi i64 [0, %phase{number}], [%block.next, %next{number}]",
            f"%block.offset = mul i64 %block, {LANES}",
            "%block.x = add i64 %left, %block.offset",
            "%x = call i64 @llvm.smin.i64(i64 %block.x, i64 %last_x)",
        ]

        def at_hand(name: str) -> str:
            """What an earlier phase left is loaded for each use, so that a skipped use costs nothing."""
            if name in names:
                return name
            copy = f"{name}.{len(body)}"
            body.extend([f"{copy}.at = {place(name)}", f"{copy} = load {kept[name].kind}, ptr {copy}.at"])
            return copy

        def add_those_under(tests: Tests) -> None:
            for name in (name for name in names if guards[name] == tests):
                kind, text = self._instructions[name].kind, self._instructions[name].text
                text = (
                    place(self._places[name])
                    if name in self._places
                    else _NAME.sub(lambda x: at_hand(x[0]), text)
                )
                body.append(f"{name} = {text}" if kind else text)
                if name in kept:
                    body.extend([f"{name}.at = {place(name)}", f"store {kind} {name}, ptr {name}.at"])
            deeper = (guards[name][: len(tests) + 1] for name in names if guards[name] != tests)
            for inner in dict.fromkeys(each for each in deeper if each[:-1] == tests):
                test, label = at_hand(inner[-1]), f"guarded{number}.{len(body)}"
                body.extend([f"br i1 {test}, label %{label}, label %{label}.end", f"{label}:"])
                add_those_under(inner)
                body.extend([f"br label %{label}.end", f"{label}.end:"])

        add_those_under(())
        body += [
            f"br label %next{number}\nnext{number}:",
            "%block.next = add i64 %block, 1",
            "%block.more = icmp slt i64 %block.next, %blocks",
            f"br i1 %block.more, label %loop{number}, label %phase{number + 1}, !llvm.loop !0",
        ]
        yield f"phase{number}:\nbr label %loop{number}\nloop{number}:"
        yield re.sub(r"%(v\d+|x|block)\b", rf"%p{number}.\1", "\n".join(body))


def _common_start(a: Tests, b: Tests) -> Tests:
    return tuple(test for test, _ in takewhile(lambda pair: pair[0] == pair[1], zip(a, b, strict=False)))


_SIZES = {"lanes": LANES, "strip": _STRIP, "strip_pixels": LANES * _STRIP, "claimed": _CLAIMED_ROWS}
# A row's last block overlaps the one before, so that there is no loop for the remainder.
_ROWS = """
%last_x = sub i64 %stride{extent}, {lanes}
br label %claim
claim:
%start = atomicrmw add ptr %next_row, i64 {claimed} monotonic
%stop = add i64 %start, {claimed}
br label %row
row:
%y = phi i64 [%start, %claim], [%y.next, %done]
%inside = icmp slt i64 %y, %height{extent}
br i1 %inside, label %strip, label %exit
strip:
%left = phi i64 [0, %row], [%left.next, %phase{last}]
%left.next = add i64 %left, {strip_pixels}
%remaining = sub i64 %stride{extent}, %left
%but_one = sub i64 %remaining, 1
%whole = udiv i64 %but_one, {lanes}
%needed = add i64 %whole, 1
%blocks = call i64 @llvm.smin.i64(i64 %needed, i64 {strip})
br label %phase0
{loops}
phase{last}:
%wider = icmp slt i64 %left.next, %stride{extent}
br i1 %wider, label %strip, label %done
done:
%y.next = add i64 %y, 1
%more = icmp slt i64 %y.next, %stop
br i1 %more, label %row, label %claim
exit:
ret void
}}
declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.smax.i64(i64, i64)
!0 = distinct !{{!0, !{{!"llvm.loop.unroll.disable"}}}}
"""
