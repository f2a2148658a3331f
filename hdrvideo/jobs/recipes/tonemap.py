"""HDR pictures and video, as they are, to radiance."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hdrvideo.colour.primaries import Primaries
from hdrvideo.colour.signals import HDR_TRANSFERS, light_from_signal
from hdrvideo.compute import Array, Kernel, Queue, Value
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Moments, Recipe
from hdrvideo.media.overlap import ahead
from hdrvideo.stages.finish import Finisher

_DARKEST_GRADED = 0.02  # 4 nits. In graded video, night scenes and fades to black are meant to be dark.


@dataclass(frozen=True, kw_only=True)
class Tonemap(Recipe):
    def finisher(self, kernel: Kernel, peak_nits: float) -> Finisher:
        if self.source.transfer in HDR_TRANSFERS:
            return Finisher(kernel, self.tone, peak_nits=peak_nits, darkest=_DARKEST_GRADED, absolute=True)
        return Finisher(kernel, self.tone, peak_nits=peak_nits)

    def radiance(self, kernel: Kernel, start: Fraction | None, end: Fraction | None) -> Moments:
        decode = _decoder(self.source.transfer, self.source.primaries)
        with ahead(self.source.frames(start, end), READ_AHEAD) as frames:
            for frame in frames:
                pixels = Array(frame.pixels)
                yield frame, pixels if pixels.dtype == np.float32 else decode(pixels)


def _decoder(encoding: str, primaries: Primaries) -> Queue:
    @Queue
    def decode(signal: Value) -> Value:
        return light_from_signal(signal, encoding, primaries)

    return decode
