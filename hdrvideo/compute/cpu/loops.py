"""Instructions for one run of pixels, laid out as loops over a picture: by row, strip, phase and run."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hdrvideo.compute.cpu.instructions import NAME, Instructions, Scope
from hdrvideo.compute.cpu.schedule import Known, Phase, needed, phases
from hdrvideo.compute.pixel import RUN

_STRIP = 6  # runs
_LEAST_ROWS = 4  # that a thread claims
_LAYOUT = (("base", "ptr"), ("height", "i64"), ("width", "i64"), ("stride", "i64"))


class _Buffer(NamedTuple):
    name: str
    kind: str | None


def function_source(code: Instructions, arrays: int, extent: int, attributes: str) -> str:
    """`rows`, for that many arrays. It covers the height and width of the array `extent`."""
    known, guards = code.known, needed(code.known)
    plan = [_with_repeats(phase, known) for phase in phases(known, guards)]
    kept = _buffers(plan, known)

    def lines_for(scope: Scope) -> str:
        return "\n".join(f"{name} = {known[name].text}" for name in guards if known[name].scope == scope)

    entry = [
        *(f"{name} = alloca [{_STRIP} x {kind}], align 64" for name, kind in dict(kept.values()).items()),
        *(f"{name} = alloca [{_STRIP * size} x i8], align 64" for name, size in code.scratch_bytes.items()),
    ]
    for index in range(arrays):
        for offset, (field, kind) in enumerate(_LAYOUT, len(_LAYOUT) * index):
            entry.append(f"%{field}{index}.at = getelementptr i64, ptr %layout, i64 {offset}")
            entry.append(f"%{field}{index} = load {kind}, ptr %{field}{index}.at")
    source = _ROWS.format(
        attributes=attributes,
        entry="\n".join([*entry, lines_for(Scope.PICTURE)]),
        row=lines_for(Scope.ROW),
        loops="\n".join(_loop(number, phase, known, kept) for number, phase in enumerate(plan)),
        last=len(plan),
        extent=extent,
        **_SIZES,
    )
    return "\n".join([source, *sorted(code.declarations)])


def _with_repeats(phase: Phase, known: Known) -> Phase:
    names: dict[str, None] = {}

    def add(name: str) -> None:
        for operand in known[name].operands:
            if operand not in names and known[operand].is_repeated and known[operand].scope == Scope.RUN:
                add(operand)
        names[name] = None

    for name in phase.names:
        add(name)
    return phase._replace(names=[*names])


def _buffers(plan: Sequence[Phase], known: Known) -> dict[str, _Buffer]:
    """For each value that a phase hands over. They are used again, or they would not fit the cache."""
    last_use = {
        operand: number
        for number, (tests, names) in enumerate(plan)
        for operand in {*tests, *(x for name in names for x in known[name].operands)}.difference(names)
    }
    sharing = {name: each.operands for each in known.values() if each.in_memory for name in each.operands}
    buffers, busy_until = dict[str, _Buffer](), dict[_Buffer, int]()
    for number, phase in enumerate(plan):
        for name in (name for name in phase.names if name in last_use and name not in buffers):
            kind = known[name].kind
            free = (each for each, until in busy_until.items() if until < number and each.kind == kind)
            buffer = next(free, _Buffer(f"%buffer{len(busy_until)}", kind))
            buffers |= dict.fromkeys(sharing.get(name, [name]), buffer)
            busy_until[buffer] = last_use[name]
    return buffers


def _loop(number: int, phase: Phase, known: Known, kept: dict[str, _Buffer]) -> str:
    body: list[str] = []
    local: dict[str, str] = {}

    def address(value: str) -> str:
        return f"getelementptr {kept[value].kind}, ptr {kept[value].name}, i64 %run"

    def at_hand(name: str) -> str:
        if known[name].scope == Scope.RUN and name not in local:
            copy = local[name] = f"{name}.{number}"
            body.extend([f"{copy}.at = {address(name)}", f"{copy} = load {known[name].kind}, ptr {copy}.at"])
        return local.get(name, name)

    for index, test in enumerate(phase.tests):
        label = f"guarded{number}.{index}"
        body += [f"br i1 {at_hand(test)}, label %{label}, label %next{number}", f"{label}:"]
    for name in phase.names:
        each, copy = known[name], f"{name}.{number}"
        text = (
            address(each.operands[0])
            if each.in_memory
            else NAME.sub(lambda operand: at_hand(operand[0]), each.text.partition(";")[0])
        )
        local[name] = copy
        body.append(f"{copy} = {text}" if each.kind else text)
        if name in kept:
            body += [f"{copy}.at = {address(name)}", f"store {each.kind} {copy}, ptr {copy}.at"]
    loop = _LOOP.format(number=number, following=number + 1, body="\n".join(body), **_SIZES)
    return re.sub(r"%(x|run)\b", rf"%p{number}.\1", loop)


_SIZES = {"run": RUN, "strip": _STRIP, "strip_pixels": RUN * _STRIP, "least_rows": _LEAST_ROWS}
# A row's last run overlaps the one before, so that there is no loop for the remainder.
_LOOP = """
phase{number}:
br label %loop{number}
loop{number}:
%run = phi i64 [0, %phase{number}], [%run.next, %next{number}]
%run.offset = mul i64 %run, {run}
%run.x = add i64 %left, %run.offset
%x = call i64 @llvm.smin.i64(i64 %run.x, i64 %last_x)
{body}
br label %next{number}
next{number}:
%run.next = add i64 %run, 1
%run.more = icmp slt i64 %run.next, %runs
br i1 %run.more, label %loop{number}, label %phase{following}, !llvm.loop !0
"""
_ROWS = """
define void @rows(ptr noalias %layout, ptr noalias %parameters, ptr %next_row) {attributes} {{
entry:
{entry}
%span = call i64 @llvm.smax.i64(i64 %width{extent}, i64 {run})
%last_x = sub i64 %span, {run}
%shares.at = getelementptr i64, ptr %next_row, i64 1
%shares = load i64, ptr %shares.at
br label %claim
claim:
%taken = load atomic i64, ptr %next_row monotonic, align 8
%untaken = sub i64 %height{extent}, %taken
%share = sdiv i64 %untaken, %shares
%claimed = call i64 @llvm.smax.i64(i64 %share, i64 {least_rows})
%start = atomicrmw add ptr %next_row, i64 %claimed monotonic
%stop = add i64 %start, %claimed
br label %next_y
next_y:
%y = phi i64 [%start, %claim], [%y.next, %done]
%inside = icmp slt i64 %y, %height{extent}
br i1 %inside, label %row, label %exit
row:
{row}
br label %strip
strip:
%left = phi i64 [0, %row], [%left.next, %phase{last}]
%left.next = add i64 %left, {strip_pixels}
%remaining = sub i64 %span, %left
%but_one = sub i64 %remaining, 1
%whole = udiv i64 %but_one, {run}
%needed = add i64 %whole, 1
%runs = call i64 @llvm.smin.i64(i64 %needed, i64 {strip})
br label %phase0
{loops}
phase{last}:
%wider = icmp slt i64 %left.next, %span
br i1 %wider, label %strip, label %done
done:
%y.next = add i64 %y, 1
%more = icmp slt i64 %y.next, %stop
br i1 %more, label %next_y, label %claim
exit:
ret void
}}
declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.smax.i64(i64, i64)
!0 = distinct !{{!0, !{{!"llvm.loop.unroll.disable"}}}}
"""
