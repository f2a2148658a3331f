"""Reading a square of pixels around each lane's place, when the lanes usually move together.

If they do, and the square is inside the picture, each of its pixels is one plain load for the whole block.
Otherwise the pixels are first copied to scratch memory, in an order that the same loads can read.
"""

from hdrvideo.compute.cpu.loops import LANES
from hdrvideo.compute.cpu.vectors import INTS, integers

WINDOW = "{ptr, i64, i64}"  # the top left pixels, then the bytes to the next column and to the next row
CACHE_LINE_BYTES = 64
PREFETCH_DECLARATION = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"


def prefetch(address: str) -> str:
    """For the next row. A strip reads in bursts, which the processor's own prefetcher follows poorly."""
    return f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 2, i32 1)"


def window_source(name: str, side: int, pixel_bytes: int) -> str:
    """Defines a function that gives a `WINDOW`. `%scratch` has `%size` bytes for each block of a strip."""
    arguments = f"ptr %base, i64 %height, i64 %width, i64 %stride, {INTS} %left, {INTS} %top, ptr %scratch"
    flags, run_bytes = f"<{LANES} x i1>", LANES * pixel_bytes
    prefetches = "\n".join(
        f"%line{offset} = getelementptr i8, ptr %below, i64 {offset}\n{prefetch(f'%line{offset}')}"
        for offset in range(0, run_bytes, CACHE_LINE_BYTES)
    )
    return f"""
define internal {WINDOW} @{name}({arguments}, i64 %size, i64 %block) alwaysinline {{
entry:
%first.x = shufflevector {INTS} %left, {INTS} poison, {INTS} zeroinitializer
%first.y = shufflevector {INTS} %top, {INTS} poison, {INTS} zeroinitializer
%run = add {INTS} %first.x, {integers(range(LANES))}
%other.x = icmp ne {INTS} %left, %run
%other.y = icmp ne {INTS} %top, %first.y
%other = or {flags} %other.x, %other.y
%others = bitcast {flags} %other to i{LANES}
%together = icmp eq i{LANES} %others, 0
%x32 = extractelement {INTS} %left, i32 0
%y32 = extractelement {INTS} %top, i32 0
%x = zext i32 %x32 to i64
%y = zext i32 %y32 to i64
%right = add i64 %x, {LANES + side - 1}
%bottom = add i64 %y, {side}
%inside.x = icmp ule i64 %right, %width
%inside.y = icmp ule i64 %bottom, %height
%inside = and i1 %inside.x, %inside.y
%plain = and i1 %inside, %together
br i1 %plain, label %direct, label %copied
direct:
%row = mul i64 %y, %stride
%pixel = add i64 %row, %x
%start = getelementptr [{pixel_bytes} x i8], ptr %base, i64 %pixel
%row.bytes = mul i64 %stride, {pixel_bytes}
%square.bytes = mul i64 %row.bytes, {side}
%below = getelementptr i8, ptr %start, i64 %square.bytes
{prefetches}
%a = insertvalue {WINDOW} {{ptr poison, i64 {pixel_bytes}, i64 poison}}, ptr %start, 0
%b = insertvalue {WINDOW} %a, i64 %row.bytes, 2
ret {WINDOW} %b
copied:
%offset = mul i64 %size, %block
%own = getelementptr i8, ptr %scratch, i64 %offset
call void @{name}.copy(ptr %base, i64 %height, i64 %width, i64 %stride, {INTS} %left, {INTS} %top, ptr %own)
%c = insertvalue {WINDOW} {{ptr poison, i64 {run_bytes}, i64 {side * run_bytes}}}, ptr %own, 0
ret {WINDOW} %c
}}

define internal void @{name}.copy({arguments}) noinline {{
entry:
%places = alloca [2 x {INTS}]
%tops = getelementptr {INTS}, ptr %places, i64 1
store {INTS} %left, ptr %places
store {INTS} %top, ptr %tops
%last.x = sub i64 %width, 1
%last.y = sub i64 %height, 1
br label %next
next:
%lane = phi i64 [0, %entry], [%lane.next, %next]
%into = getelementptr [{pixel_bytes} x i8], ptr %scratch, i64 %lane
{_clamped("x", "%places", side)}
{_clamped("y", "%tops", side)}
{_copies(side, pixel_bytes)}
%lane.next = add i64 %lane, 1
%more = icmp ult i64 %lane.next, {LANES}
br i1 %more, label %next, label %exit, !llvm.loop !0
exit:
ret void
}}
"""


def _clamped(axis: str, places: str, side: int) -> str:
    lines = [
        f"%{axis}.at = getelementptr i32, ptr {places}, i64 %lane",
        f"%{axis}.narrow = load i32, ptr %{axis}.at",
        f"%{axis} = sext i32 %{axis}.narrow to i64",
    ]
    for i in range(side):
        lines += [
            f"%{axis}{i}.free = add i64 %{axis}, {i}",
            f"%{axis}{i}.low = call i64 @llvm.smax.i64(i64 %{axis}{i}.free, i64 0)",
            f"%{axis}{i} = call i64 @llvm.smin.i64(i64 %{axis}{i}.low, i64 %last.{axis})",
        ]
    return "\n".join(lines)


def _copies(side: int, pixel_bytes: int) -> str:
    pixel, whole, lines = f"[{pixel_bytes} x i8]", f"i{8 * pixel_bytes}", []
    for j in range(side):
        lines.append(f"%row{j} = mul i64 %y{j}, %stride")
        for i in range(side):
            tap = j * side + i
            lines += [
                f"%index{tap} = add i64 %row{j}, %x{i}",
                f"%from{tap} = getelementptr {pixel}, ptr %base, i64 %index{tap}",
                f"%pixel{tap} = load {whole}, ptr %from{tap}, align 1",
                f"%to{tap} = getelementptr {pixel}, ptr %into, i64 {tap * LANES}",
                f"store {whole} %pixel{tap}, ptr %to{tap}, align 1",
            ]
    return "\n".join(lines)
