"""Frames that are HDR already, to radiance."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from hdrvideo.colour.signals import HDR_TRANSFERS, LINEAR, ColourSpace, light_from_signal
from hdrvideo.compute import Queue
from hdrvideo.frame import Frame
from hdrvideo.stages.stage import RadianceStage, Rendered


class Decoder(RadianceStage):
    """Applies the EOTF of each frame's colour space. `colour` is that of the source as a whole."""

    def __init__(self, colour: ColourSpace = LINEAR) -> None:
        self.absolute = colour.transfer in HDR_TRANSFERS

    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        if frame.pixels.dtype == np.float32:
            return Rendered(frame, frame.codes)
        return Rendered(frame, _eotf(frame.colour)(frame.codes))


@cache
def _eotf(colour: ColourSpace) -> Queue:
    return Queue(lambda signal: light_from_signal(signal, *colour))
