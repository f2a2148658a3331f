"""Frames that need no merging or expansion, to radiance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from hdrvideo.colour.signals import HDR_TRANSFERS, LINEAR, ColourSpace, light_from_signal
from hdrvideo.compute import Queue
from hdrvideo.frame import Frame
from hdrvideo.stages.stage import RadianceStage, Rendered


class Decoder(RadianceStage):
    """Applies the EOTF of each frame's colour space. The arguments describe the source as a whole."""

    def __init__(self, colour: ColourSpace = LINEAR, peak_nits: float | None = None) -> None:
        self.absolute = colour.transfer in HDR_TRANSFERS or peak_nits is not None
        self._peak_nits = peak_nits

    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        frame = replace(frame, peak_nits=self._peak_nits)
        radiance = frame.codes if frame.pixels.dtype == np.float32 else _eotf(frame.colour)(frame.codes)
        return Rendered(frame, radiance, frame.colour.primaries)


@cache
def _eotf(colour: ColourSpace) -> Queue:
    return Queue(lambda signal: light_from_signal(signal, colour))
