"""The neighbourhood that Reinhard's local operator divides each pixel by."""

import math

from hdrvideo.compute import Array, Deferred, Kernel, Queue, Value, where
from hdrvideo.compute.queue import Picture
from hdrvideo.stages.resample import enlarged, halved

_SCALES = [1.6**i for i in range(9)]  # eight, and one more to compare the last with
_RESAMPLING_VARIANCE = 0.25 + 0.75  # what halving and enlarging blur by, in square pixels


def local_adaptation(
    kernel: Kernel, scaled: Array, sharpening: float, epsilon: float, kept: dict[object, Array]
) -> Deferred:
    """The mean of `scaled` luminance out to the first strong edge. `kept` holds buffers between frames."""
    return _widest_even_blur(scaled, _blurs(kernel, scaled, kept), sharpening, epsilon)


def _blurs(kernel: Kernel, picture: Array, kept: dict[object, Array]) -> list[Picture]:
    """At each scale. The wide ones build on the one before, and the widest work at half size."""
    blurs: list[Picture] = []
    source, variance, step = picture, 0.0, 1
    for scale in _SCALES:
        sigma = scale / 4
        if sigma > 4 and step == 1:
            source = kept["half"] = kernel.run(halved(source), kept.get("half"))
            variance, step = variance + _RESAMPLING_VARIANCE, 2
        blur = kept[scale] = kernel.blur(source, math.sqrt(sigma**2 - variance) / step, kept.get(scale))
        blurs.append(blur if step == 1 else enlarged(kernel, blur, picture.size))
        if sigma > 1:  # from here on, sampled Gaussians add up like true ones
            source, variance = blur, sigma**2
    return blurs


@Queue
def _widest_even_blur(scaled: Value, blurs: tuple[Value, ...], sharpening: Value, epsilon: Value) -> Value:
    """Pajak's equations 10 and 11, in one pass where he makes eight with a WriteMask."""
    widest, even = scaled, None  # even the narrowest blur would draw a dark ring round a sun
    for scale, blur, wider in zip(_SCALES, blurs, blurs[1:], strict=False):
        even_here = abs(blur - wider) < epsilon * (sharpening / scale**2 + blur)
        even = even_here if even is None else even & even_here
        widest = where(even, blur, widest)
    return widest
