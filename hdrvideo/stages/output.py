"""The output transform: radiance in, and the pixels that a screen or a file takes out."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hdrvideo.colour.gamut import into_rec709
from hdrvideo.colour.primaries import REC709, Primaries, brightest, convert, luminance
from hdrvideo.colour.signals import (
    HDR_TRANSFERS,
    HLG,
    HLG_PEAK_NITS,
    RADIANCE,
    SDR8,
    PixelFormat,
    hdr_signal,
    rolled_off,
)
from hdrvideo.colour.transfer import SDR_WHITE_NITS, linear_from_srgb, srgb_from_linear
from hdrvideo.compute import Array, Kernel, Queue, Value, floor, maximum, minimum, mix, position, smoothstep
from hdrvideo.compute.gl.functions import in_glsl
from hdrvideo.compute.maths import rough_reciprocal
from hdrvideo.compute.queue import Picture
from hdrvideo.compute.readback import Readback
from hdrvideo.frame import Frame
from hdrvideo.stages.merge import scaled
from hdrvideo.stages.stage import Rendered, Stateful
from hdrvideo.stages.tone.meter import Levels, Meter, settling_s
from hdrvideo.stages.tone.operators import DISPLAY_OPERATOR, MID_GREY, Metered, ToneMap, gain_for, operator_of

_KNEE = 0.5  # of the peak: HDR output is linear up to here, which leaves a stop to roll off in
_HIGHLIGHTS = (0.25, 1.0)  # of SDR white: where a gain map begins to show the scene, and where it fully does
_MAX_LIGHT = 1e30  # infinity would be scaled to NaN
_LATEST_S = 0.1  # an older frame's measurements do not stand in for the present one's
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
        keeps_exposure: No operator meters a source of known peak. Otherwise only display mapping does not.
        fixed_levels: If set, they replace the meter's, so that several pictures match.
        is_live: On gl, what is measured in a frame is used for the next, so that nothing waits for the GPU.
        levels: Those of the last frame, as the present tone uses them.
    """

    def __init__(self, kernel: Kernel, tone: ToneMap, target: Output, *, absolute: bool = False) -> None:
        self.tone, self.target, self.absolute = tone, target, absolute
        self.meter, self.keeps_exposure, self.is_live = Meter(kernel), False, False
        self.fixed_levels: Levels | None = None
        self._kernel, self._metered = kernel, Levels()
        self._peak_nits: float | None = None
        self._file_gain = 1.0  # keeps radiance files on the scale of the first bracket
        self._scratch: dict[object, Array] = {}
        self._scratch_size = (0, 0)
        self._readback = Readback(kernel)
        self._last: tuple[Rendered, ToneMap] | None = None  # of `advance`

    @property
    def levels(self) -> Levels:
        return self._levels(self.tone)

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
        if not self.is_metered or (self.absolute and self.tone.operator == DISPLAY_OPERATOR):
            return 0.0
        return settling_s(self.tone.adaptation, 8 * np.dtype(self.target.format.dtype).itemsize)

    def reset(self) -> None:
        self.meter.reset()
        self._last = None

    def rescale(self, factor: float) -> None:
        self.meter.rescale(factor)
        self._file_gain /= factor
        self._last = None

    def advance(self, rendered: Rendered) -> None:
        self._peak_nits = rendered.peak_nits
        if not (self.is_metered and rendered.radiance):
            return
        radiance, late = in_rec709(rendered.radiance, rendered.primaries), self._follows_last(rendered.source)
        self._readback.advance(late=late)
        self._last = (rendered, self.tone) if self.is_live else None
        if self.fixed_levels:
            levels = self.fixed_levels
        elif self.target.is_still:
            levels = self.meter.still(radiance, rendered.source)
        else:
            levels = self.meter.advance(radiance, rendered.source, self.tone.adaptation, late=late)
        self._metered = levels._replace(average=max(levels.average, _darkest_average(rendered.source)))

    def render(self, rendered: Rendered, pixel_format: PixelFormat, tone: ToneMap | None = None) -> Array:
        """A new Array. Radiance stays in its own primaries. `tone` is used in place of the usual one."""
        tone, radiance = tone or self.tone, rendered.radiance
        picture: Picture
        if radiance is None:
            picture = rendered.source.codes
        elif pixel_format == RADIANCE:
            picture = radiance if self._file_gain == 1 else scaled(radiance, self._file_gain)
        elif pixel_format.is_sdr:
            if pixel_format.gain_map and rendered.expanded:  # its SDR picture is the one that was expanded
                radiance, tone = rendered.expanded.original, ToneMap(operator="exposure", dither=False)
                levels = _graded_levels(SDR_WHITE_NITS)
            else:
                levels = self._levels(tone)
            light = self._tone_mapped(replace(rendered, radiance=radiance), levels, tone)
            exponent = None if tone.gamma == 1 else 1 / tone.gamma
            finish = _sdr_from_codes if operator_of(tone).is_encoded else _sdr
            picture = finish(light, exponent, pixel_format.dtype is np.uint8, tone.dither)
        else:
            peak_nits = min(self.target.peak_nits, HLG_PEAK_NITS if pixel_format == HLG else math.inf)
            encode = _hdr_encoder(pixel_format.colour.transfer, rendered.primaries)
            picture = encode(radiance, self._hdr_gain(tone), peak_nits, self._knee(peak_nits))
        return self._kernel.run(picture, dtype=pixel_format.dtype)

    def hdr_rendition(self, rendered: Rendered, sdr: Array) -> Array:
        """For a gain map on `sdr`: linear Rec.709 with SDR white at 1.0, and negative beyond its gamut."""
        assert rendered.radiance
        peak_nits, gain = self.target.peak_nits, self._hdr_gain(self.tone)
        light = _exposer(rendered.primaries)(
            rendered.radiance, gain, peak_nits / SDR_WHITE_NITS, self._knee(peak_nits)
        )
        return self._kernel.run(light if self.absolute else _with_highlights(sdr, light))

    def _levels(self, tone: ToneMap) -> Levels:
        if self._peak_nits and (self.keeps_exposure or tone.operator == DISPLAY_OPERATOR):
            return _graded_levels(self._peak_nits)
        return self._metered

    def _hdr_gain(self, tone: ToneMap) -> float:
        return 2**tone.exposure if self.absolute else gain_for(self._metered, tone)

    def _knee(self, peak_nits: float) -> float:
        """Light that is known to fit is not rolled off."""
        return 1.0 if self.absolute and (self._peak_nits or 0) <= peak_nits else _KNEE

    def _follows_last(self, frame: Frame) -> bool:
        if not (self.is_live and self._last):
            return False
        before, tone = self._last[0].source, self._last[1]
        return (frame.scene, self.tone) == (before.scene, tone) and 0 < frame.time - before.time < _LATEST_S

    def _tone_mapped(self, rendered: Rendered, levels: Levels, tone: ToneMap) -> Picture:
        assert rendered.radiance
        kernel, radiance = self._kernel, in_rec709(rendered.radiance, rendered.primaries)
        if radiance.size != self._scratch_size:
            self._scratch, self._scratch_size = {}, radiance.size
        is_last = self._last and self._last[0].radiance is rendered.radiance and self._last[1] == tone
        readback = self._readback if is_last else Readback(kernel)
        is_still, is_shared = self.target.is_still, self.fixed_levels is not None
        scene = Metered(
            kernel, radiance, levels, tone, is_still, self._scratch, rendered.source, readback, is_shared
        )
        return operator_of(tone).apply(scene)


def in_rec709(radiance: Picture, primaries: Primaries) -> Picture:
    return radiance if primaries == REC709 else _gamut_compressor(primaries)(radiance)


def _graded_levels(peak_nits: float) -> Levels:
    """With the average at mid-grey, the default key leaves the light as it is."""
    grey, peak = math.log2(MID_GREY), math.log2(peak_nits / SDR_WHITE_NITS)
    return Levels(average=grey, low=2 * grey - peak, high=peak, shadows=2 * grey - peak, peak=peak)


def _darkest_average(frame: Frame) -> float:
    """In stops."""
    if frame.bracket:
        return -_DARKEST_STOPS - max(frame.bracket.ev)
    return math.log2(_DARKEST_GRADED) if frame.colour.transfer in HDR_TRANSFERS else -math.inf


@in_glsl("display.glsl", "dither")
def _dither(x: Value, y: Value) -> Value:
    """From -0.5 to 0.5, spread evenly over any small patch: Roberts' R2 sequence.

    Its two constants are rounded to 256ths, which float32 holds exactly, so both back ends agree.
    """
    turns = x * (193 / 256) + y * (146 / 256)
    return turns - floor(turns) - 255 / 512


@in_glsl("display.glsl", "screen_codes")
def _screen_codes(light: Value, offset: Value | float, *, quick: bool) -> Value:
    """A colour that is too bright is scaled into gamut, then desaturated. Clipping would shift its hue.

    It is desaturated after encoding, because white added to linear light turns orange pink.
    """
    light, reciprocal = minimum(light, _MAX_LIGHT), rough_reciprocal if quick else lambda x: 1 / x
    scale, wanted = reciprocal(maximum(brightest(light), 1)), luminance(light, REC709)
    reached = wanted * scale
    white = minimum(_DESATURATION * (wanted - reached) * reciprocal(maximum(1 - reached, 1e-6)), 1)
    return srgb_from_linear(light * scale, quick=quick) * (1 - white) + (white + offset)


@Queue
def _sdr(light: Value, exponent: Value | None, eight_bit: bool, dithered: bool) -> Value:
    offset = _dither(*position()) / 255 if eight_bit and dithered else 0.0
    return _screen_codes(light if exponent is None else light**exponent, offset, quick=eight_bit)


@Queue
def _sdr_from_codes(codes: Value, exponent: Value | None, eight_bit: bool, dithered: bool) -> Value:
    codes = codes if exponent is None else codes**exponent
    return codes + _dither(*position()) / 255 if eight_bit and dithered else codes


@Queue
def _with_highlights(sdr: Value, exposed: Value) -> Value:
    """The SDR picture's light, raised to the scene's own where the tone curve has held that down."""
    shown, wanted = linear_from_srgb(sdr), brightest(exposed)
    boost = maximum(wanted / maximum(brightest(shown), 1e-6), 1)
    return shown * mix(1, boost, smoothstep(*_HIGHLIGHTS, wanted))


# One queue for each set of primaries, because a queue would take their numbers for variables.
@cache
def _gamut_compressor(primaries: Primaries) -> Queue:
    return Queue(lambda rgb: into_rec709(rgb, primaries))


@cache
def _hdr_encoder(transfer: str, primaries: Primaries) -> Queue:
    return Queue(lambda rgb, gain, peak, knee: hdr_signal(rgb * gain, transfer, peak, knee, primaries))


@cache
def _exposer(primaries: Primaries) -> Queue:
    return Queue(lambda rgb, gain, peak, knee: convert(rolled_off(rgb * gain, peak, knee), primaries, REC709))
