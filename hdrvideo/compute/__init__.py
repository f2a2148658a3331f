"""Image arithmetic written once, for the CPU and the GPU, after Pajak's library.

@Queue
def warm(rgb, amount):
    red, green, blue = channels(rgb)
    return join(red * (1 + amount), green, blue / (1 + amount))

with Kernel("auto") as kernel:
    result = kernel.run(warm(Array(pixels), 0.2)).numpy()
"""

from hdrvideo.compute.array import Array, WriteMask
from hdrvideo.compute.kernel import Kernel
from hdrvideo.compute.maths import (
    channels,
    clip,
    exp,
    exp2,
    floor,
    join,
    log,
    log2,
    maximum,
    minimum,
    mix,
    smoothstep,
    sqrt,
    where,
)
from hdrvideo.compute.pixel import Pixel, position
from hdrvideo.compute.queue import Deferred, Queue, break_if
from hdrvideo.compute.tape import Value

__all__ = [
    "Array",
    "Deferred",
    "Kernel",
    "Pixel",
    "Queue",
    "Value",
    "WriteMask",
    "break_if",
    "channels",
    "clip",
    "exp",
    "exp2",
    "floor",
    "join",
    "log",
    "log2",
    "maximum",
    "minimum",
    "mix",
    "position",
    "smoothstep",
    "sqrt",
    "where",
]
