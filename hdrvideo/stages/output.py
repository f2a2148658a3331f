"""The output transform: radiance in, and the pixels that a screen or a file takes out."""

import math
from dataclasses import dataclass

import numpy as np

from hdrvideo.colour.primaries import REC709, brightest, luminance
from hdrvideo.colour.signals import HDR_TRANSFERS, HLG, HLG_PEAK_NITS, RADIANCE, SDR8, PixelFormat, hdr_signal
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute import Array, Kernel, Queue, Value, floor, maximum, minimum, position
from hdrvideo.compute.maths import rough_reciprocal
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.merge import scaled
from hdrvideo.stages.stage import Rendered, Stateful
from hdrvideo.stages.tone.meter import Levels, Meter, settling_s
from hdrvideo.stages.tone.operators import Metered, ToneMap, gain_for, operator_of

_KNEE = 0.5  # of the peak: HDR output is linear up to here, which leaves a stop to roll off in
_MAX_LIGHT = 1e30  # infinity would be scaled to NaN
_DESATURATION = 0.6  # 0 would keep all of a bright colour's saturation, and 1 about all of its luminance
# The log average is taken as no less than these, so that noise and night are not raised to mid-grey.
_DARKEST_STOPS = 8  # under the clip level of a bracket's longest exposure, where 8-bit noise begins
_DARKEST_GRADED = 0.02  # of SDR white: 4 nits


@dataclass(frozen=True)
class Output:
    """What the frames are made for.

    Attributes:
        peak_nits: Where HDR output rolls off to.
        is_still: There is one picture, which is metered from all its pixels and needs no adaptation.
    """

    format: PixelFormat = SDR8
    peak_nits: float = 1000.0
    is_still: bool = False


class OutputTransform(Stateful):
    """`advance` meters each frame, and `render` gives it in any pixel format, as often as wanted.

    Attributes:
        tone: May be replaced at any time.
        absolute: Radiance of 1.0 is SDR white already, so HDR output is not exposed or rolled off.
        fixed_levels: If set, they are used in place of the meter's.
    """

    def __init__(self, kernel: Kernel, tone: ToneMap, target: Output, *, absolute: bool = False) -> None:
        self.tone, self.target, self.absolute = tone, target, absolute
        self.meter, self.levels = Meter(kernel), Levels()
        self.fixed_levels: Levels | None = None
        self._kernel = kernel
        self._file_gain = 1.0  # keeps radiance files on the scale of the first bracket
        self._scratch: dict[object, Array] = {}
        self._scratch_size = (0, 0)

    @property
    def gain(self) -> float:
        """What radiance is multiplied by before the operator's curve."""
        return gain_for(self.levels, self.tone)

    @property
    def is_metered(self) -> bool:
        pixel_format = self.target.format
        return pixel_format != RADIANCE and (pixel_format.is_sdr or not self.absolute)

    @property
    def settling_frames(self) -> int:
        return int(self.is_metered)

    @property
    def settling_s(self) -> float:
        """Adaptation goes by the clock, so it needs this long on top of `settling_frames`."""
        bits = 8 * np.dtype(self.target.format.dtype).itemsize
        return settling_s(self.tone.adaptation, bits) if self.is_metered else 0.0

    def reset(self) -> None:
        self.meter.reset()

    def rescale(self, factor: float) -> None:
        self.meter.rescale(factor)
        self._file_gain /= factor

    def advance(self, rendered: Rendered) -> None:
        if not (self.is_metered and (radiance := rendered.radiance)):
            return
        if self.fixed_levels:
            levels = self.fixed_levels
        elif self.target.is_still:
            levels = self.meter.still(radiance)
        else:
            levels = self.meter.advance(radiance, rendered.source, self.tone.adaptation)
        self.levels = levels._replace(average=max(levels.average, _darkest_average(rendered.source)))

    def render(self, rendered: Rendered, pixel_format: PixelFormat, tone: ToneMap | None = None) -> Array:
        """A new Array. `tone` is used in place of the usual one."""
        tone, radiance = tone or self.tone, rendered.radiance
        picture: Picture
        if radiance is None:
            picture = rendered.source.codes
        elif pixel_format == RADIANCE:
            picture = radiance if self._file_gain == 1 else scaled(radiance, self._file_gain)
        elif pixel_format.is_sdr:
            picture = self._tone_mapped(rendered, radiance, tone, eight_bit=pixel_format.dtype is np.uint8)
        else:
            peak_nits = min(self.target.peak_nits, HLG_PEAK_NITS if pixel_format == HLG else math.inf)
            gain, knee = (2**tone.exposure, 1.0) if self.absolute else (gain_for(self.levels, tone), _KNEE)
            picture = _hdr(radiance, pixel_format.colour.transfer, gain, peak_nits, knee)
        return self._kernel.run(picture, dtype=pixel_format.dtype)

    def _tone_mapped(self, rendered: Rendered, radiance: Picture, tone: ToneMap, eight_bit: bool) -> Picture:
        if radiance.size != self._scratch_size:
            self._scratch, self._scratch_size = {}, radiance.size
        scene = Metered(
            self._kernel, radiance, self.levels, tone, self.target.is_still, self._scratch, rendered.source
        )
        exponent = None if tone.gamma == 1 else 1 / tone.gamma
        return _sdr(operator_of(tone).apply(scene), exponent, eight_bit, tone.dither)


def _darkest_average(frame: Frame) -> float:
    """In stops."""
    if frame.bracket:
        return -_DARKEST_STOPS - max(frame.bracket.ev)
    return math.log2(_DARKEST_GRADED) if frame.colour.transfer in HDR_TRANSFERS else -math.inf


def dither() -> Value:
    """From -0.5 to 0.5, spread evenly over any small patch: Roberts' R2 sequence.

    Its two constants are rounded to 256ths, which float32 holds exactly, so both back ends agree.
    """
    x, y = position()
    turns = x * (193 / 256) + y * (146 / 256)
    return turns - floor(turns) - 255 / 512


@Queue
def _sdr(light: Value, exponent: Value | None, eight_bit: bool, dithered: bool) -> Value:
    """A colour that is too bright is scaled into gamut, then desaturated. Clipping would shift its hue.

    It is desaturated after encoding, because white added to linear light turns orange pink.
    """
    light = minimum(light if exponent is None else light**exponent, _MAX_LIGHT)
    reciprocal = rough_reciprocal if eight_bit else lambda x: 1 / x
    scale, wanted = reciprocal(maximum(brightest(light), 1)), luminance(light, REC709)
    reached = wanted * scale
    white = minimum(_DESATURATION * (wanted - reached) * reciprocal(maximum(1 - reached, 1e-6)), 1)
    offset = white + dither() / 255 if eight_bit and dithered else white
    return srgb_from_linear(light * scale, quick=eight_bit) * (1 - white) + offset


@Queue
def _hdr(light: Value, encoding: str, gain: Value, peak_nits: Value, knee: Value) -> Value:
    return hdr_signal(light * gain, encoding, peak_nits, knee)
