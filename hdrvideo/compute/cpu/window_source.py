"""The LLVM function that finds a run's squares of pixels, or else copies them together. See `windows`."""

from hdrvideo.compute.cpu.memory import CACHE_LINE_BYTES, prefetch
from hdrvideo.compute.pixel import RUN

WINDOW = "{ptr, i64, i64}"  # the top left pixels, then the bytes to the next column and to the next line
COPY_DECLARATION = "declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"
_FLOATS, _INTS = f"<{RUN} x float>", f"<{RUN} x i32>"
_MOST_SHIFT = RUN // 2  # pixels beyond an edge, up to which the rest of a line is copied in one piece


def scratch_bytes(side: int, pixel_bytes: int, planes: int) -> int:
    """For each run."""
    return side * planes * max(side * RUN, _gap(side)) * pixel_bytes + 4 * RUN


def window_source(name: str, side: int, pixel_bytes: int, planes: int) -> str:
    """Defines a function that gives a `WINDOW`. `%scratch` has `%size` bytes for each run of a strip."""
    picture, run_bytes = "ptr %base, i64 %height, i64 %width, i64 %stride", RUN * pixel_bytes
    length, gap = RUN + side - 1, _gap(side)
    return f"""
define internal {WINDOW} @{name}(
    {picture}, {_FLOATS} %left, {_FLOATS} %top, i1 %apart, ptr %scratch, i64 %size, i64 %run
) alwaysinline {{
entry:
%x.float = extractelement {_FLOATS} %left, i32 0
%y.float = extractelement {_FLOATS} %top, i32 0
%x32 = fptosi float %x.float to i32
%y32 = fptosi float %y.float to i32
%x = zext i32 %x32 to i64
%y = zext i32 %y32 to i64
%right = add i64 %x, {RUN + side - 1}
%bottom = add i64 %y, {side}
%outside.x = icmp ugt i64 %right, %width
%outside.y = icmp ugt i64 %bottom, %height
%outside = or i1 %outside.x, %outside.y
%awkward = or i1 %outside, %apart
br i1 %awkward, label %awkward.run, label %direct, !prof !{{!"branch_weights", i32 1, i32 100}}
direct:
%line.bytes = mul i64 %stride, {pixel_bytes}
%row.bytes = mul i64 %line.bytes, {planes}
%row.offset = mul i64 %y, %row.bytes
%row = getelementptr i8, ptr %base, i64 %row.offset
%start = getelementptr [{pixel_bytes} x i8], ptr %row, i64 %x
{_prefetches(side, planes * pixel_bytes)}
%a = insertvalue {WINDOW} {{ptr poison, i64 {pixel_bytes}, i64 poison}}, ptr %start, 0
%b = insertvalue {WINDOW} %a, i64 %line.bytes, 2
ret {WINDOW} %b
awkward.run:
%offset = mul i64 %size, %run
%own = getelementptr i8, ptr %scratch, i64 %offset
br i1 %apart, label %by_lane, label %at_edge
at_edge:
%inset = getelementptr [{pixel_bytes} x i8], ptr %own, i64 {_MOST_SHIFT}
call void @{name}.edge({picture}, i32 %x32, i32 %y32, ptr %inset)
%c = insertvalue {WINDOW} {{ptr poison, i64 {pixel_bytes}, i64 {gap * pixel_bytes}}}, ptr %inset, 0
ret {WINDOW} %c
by_lane:
%lefts = fptosi {_FLOATS} %left to {_INTS}
%tops = fptosi {_FLOATS} %top to {_INTS}
call void @{name}.copy({picture}, {_INTS} %lefts, {_INTS} %tops, ptr %own)
%d = insertvalue {WINDOW} {{ptr poison, i64 {run_bytes}, i64 {side * run_bytes}}}, ptr %own, 0
ret {WINDOW} %d
}}

define internal void @{name}.edge({picture}, i32 %x.first, i32 %y.narrow, ptr %scratch) noinline {{
entry:
{_clamped("y", "%height", side)}
{_lines(side, pixel_bytes, planes)}
%wanted = sext i32 %x.first to i64
%latest = sub i64 %width, {length}
%held = call i64 @llvm.smin.i64(i64 %wanted, i64 %latest)
%inside = call i64 @llvm.smax.i64(i64 %held, i64 0)
%shift = sub i64 %inside, %wanted
%shift.offset = add i64 %shift, {_MOST_SHIFT}
%is_near = icmp ule i64 %shift.offset, {2 * _MOST_SHIFT}
%is_wide = icmp sge i64 %latest, 0
%in_one = and i1 %is_near, %is_wide
br i1 %in_one, label %whole, label %next
whole:
%shifted = getelementptr [{pixel_bytes} x i8], ptr %scratch, i64 %shift
{_pieces(side * planes, length * pixel_bytes, gap * pixel_bytes, pixel_bytes)}
%at_left = icmp sgt i64 %shift, 0
%beyond = add i64 %shift, {length}
%from = select i1 %at_left, i64 0, i64 %beyond
%to = select i1 %at_left, i64 %shift, i64 {length}
%is_done = icmp eq i64 %shift, 0
br i1 %is_done, label %exit, label %next
next:
%lane = phi i64 [0, %entry], [%from, %whole], [%lane.next, %next]
%stop = phi i64 [{length}, %entry], [%to, %whole], [%stop, %next]
%into = getelementptr [{pixel_bytes} x i8], ptr %scratch, i64 %lane
%lane.narrow = trunc i64 %lane to i32
%x.narrow = add i32 %x.first, %lane.narrow
{_clamped("x", "%width", 1)}
{_copies(side * planes, 1, gap, pixel_bytes)}
%lane.next = add i64 %lane, 1
%more = icmp ult i64 %lane.next, %stop
br i1 %more, label %next, label %exit, !llvm.loop !0
exit:
ret void
}}

define internal void @{name}.copy({picture}, {_INTS} %left, {_INTS} %top, ptr %scratch) noinline {{
entry:
%lefts = alloca {_INTS}
%tops = alloca {_INTS}
store {_INTS} %left, ptr %lefts
store {_INTS} %top, ptr %tops
br label %next
next:
%lane = phi i64 [0, %entry], [%lane.next, %next]
%into = getelementptr [{pixel_bytes} x i8], ptr %scratch, i64 %lane
%x.at = getelementptr i32, ptr %lefts, i64 %lane
%x.narrow = load i32, ptr %x.at
%y.at = getelementptr i32, ptr %tops, i64 %lane
%y.narrow = load i32, ptr %y.at
{_clamped("x", "%width", side)}
{_clamped("y", "%height", side)}
{_lines(side, pixel_bytes, planes)}
{_copies(side * planes, side, RUN, pixel_bytes)}
%lane.next = add i64 %lane, 1
%more = icmp ult i64 %lane.next, {RUN}
br i1 %more, label %next, label %exit, !llvm.loop !0
exit:
ret void
}}
"""


def _prefetches(side: int, size: int) -> str:
    """In the row below the squares. `size` is the bytes of a pixel in all its planes."""
    steps = [
        f"%below.offset = mul i64 %row.bytes, {side}",
        "%below.row = getelementptr i8, ptr %row, i64 %below.offset",
        f"%below = getelementptr [{size} x i8], ptr %below.row, i64 %x",
    ]
    for offset in range(0, RUN * size, CACHE_LINE_BYTES):
        steps += [f"%below{offset} = getelementptr i8, ptr %below, i64 {offset}", prefetch(f"%below{offset}")]
    return "\n".join(steps)


def _clamped(axis: str, length: str, count: int) -> str:
    lines = [f"%{axis} = sext i32 %{axis}.narrow to i64", f"%{axis}.last = sub i64 {length}, 1"]
    for i in range(count):
        lines += [
            f"%{axis}{i}.free = add i64 %{axis}, {i}",
            f"%{axis}{i}.low = call i64 @llvm.smax.i64(i64 %{axis}{i}.free, i64 0)",
            f"%{axis}{i} = call i64 @llvm.smin.i64(i64 %{axis}{i}.low, i64 %{axis}.last)",
        ]
    return "\n".join(lines)


def _gap(side: int) -> int:
    """In pixels, between the lines that are copied at an edge."""
    return RUN + side - 1 + 2 * _MOST_SHIFT


def _lines(rows: int, pixel_bytes: int, planes: int) -> str:
    """The address of each line of memory in those rows."""
    return "\n".join(
        f"%first{j} = mul i64 %y{j // planes}, {planes}\n"
        f"%line{j} = add i64 %first{j}, {j % planes}\n"
        f"%start{j} = mul i64 %line{j}, %stride\n"
        f"%row{j} = getelementptr [{pixel_bytes} x i8], ptr %base, i64 %start{j}"
        for j in range(rows * planes)
    )


def _pieces(lines: int, size: int, gap: int, pixel_bytes: int) -> str:
    """`size` bytes of each line, to places `gap` bytes apart."""
    return "\n".join(
        f"%source{j} = getelementptr [{pixel_bytes} x i8], ptr %row{j}, i64 %inside\n"
        f"%target{j} = getelementptr i8, ptr %shifted, i64 {j * gap}\n"
        f"call void @llvm.memcpy.p0.p0.i64(ptr %target{j}, ptr %source{j}, i64 {size}, i1 false)"
        for j in range(lines)
    )


def _copies(lines: int, columns: int, gap: int, pixel_bytes: int) -> str:
    """One lane's pixels, to places `gap` pixels apart."""
    pixel, whole = f"[{pixel_bytes} x i8]", f"i{8 * pixel_bytes}"
    return "\n".join(
        f"%from{tap} = getelementptr {pixel}, ptr %row{tap // columns}, i64 %x{tap % columns}\n"
        f"%pixel{tap} = load {whole}, ptr %from{tap}, align 1\n"
        f"%to{tap} = getelementptr {pixel}, ptr %into, i64 {tap * gap}\n"
        f"store {whole} %pixel{tap}, ptr %to{tap}, align 1"
        for tap in range(lines * columns)
    )
