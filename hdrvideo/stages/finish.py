"""The tail that every command shares: radiance in, the pixels that a screen or a file wants out."""

import math
from collections.abc import Sequence

import numpy as np

from hdrvideo.colour.primaries import brightest, luminance
from hdrvideo.colour.signals import HLG, HLG_PEAK_NITS, RADIANCE, SDR8, PixelFormat, hdr_signal
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute import Array, Kernel, Queue, Value, floor, maximum, minimum, position
from hdrvideo.compute.maths import rough_reciprocal
from hdrvideo.compute.queue import Picture
from hdrvideo.stages.tone.meter import Levels, Meter
from hdrvideo.stages.tone.operators import OPERATORS, Metered, ToneMap, gain_for

_KNEE = 0.5
_BLINDING = 1e30  # infinity would be dimmed to NaN
_PALING = 0.6  # 0 would keep all of a bright colour's saturation, and 1 about all of its luminance


class Finisher:
    """Meters each frame with `see`, then renders it in any of `FORMS`, as often as wanted.

    Attributes:
        settings: May be replaced between frames.
        peak_nits: Where HDR output rolls off to.
        darkest: The log average is taken as no less than this, so that noise is not raised to mid-grey.
        absolute: Radiance of 1.0 is SDR white already, so HDR output is not exposed or rolled off.
    """

    def __init__(
        self,
        kernel: Kernel,
        settings: ToneMap,
        *,
        peak_nits: float = 1000.0,
        darkest: float = 0.0,
        absolute: bool = False,
    ) -> None:
        self.settings, self.peak_nits, self.darkest, self.absolute = settings, peak_nits, darkest, absolute
        self.meter = Meter(kernel)
        self.levels, self.is_still = Levels(), False
        self._kernel = kernel
        self._scratch: dict[object, Array] = {}
        self._scratch_size = (0, 0)

    @property
    def gain(self) -> float:
        """What radiance is multiplied by before the operator's curve."""
        return gain_for(self.levels, self.settings)

    def finish(self, radiance: Picture, form: PixelFormat, time_s: float | None) -> np.ndarray:
        """`see` if the form needs it, `render`, and hand over pixels that are the caller's to keep."""
        if self.meters(form):
            self.see(radiance, time_s)
        return self.render(radiance, form).numpy()

    def meters(self, form: PixelFormat) -> bool:
        return form != RADIANCE and (form.is_sdr or not self.absolute)

    def see(self, radiance: Picture, time_s: float | None) -> None:
        """With no time, the picture is a still."""
        self.is_still = time_s is None
        if time_s is None:
            levels = self.meter.still(radiance)
        else:
            levels = self.meter.follow(radiance, time_s, self.settings.adaptation)
        too_dark = 2**levels.average < self.darkest
        self.levels = levels._replace(average=math.log2(self.darkest)) if too_dark else levels

    def render(self, radiance: Picture, form: PixelFormat, out: Array | None = None) -> Array:
        if radiance.size != self._scratch_size:
            self._scratch, self._scratch_size = {}, radiance.size
        settings = self.settings
        if form == RADIANCE:
            picture = radiance
        elif not form.is_sdr:
            peak_nits = min(self.peak_nits, HLG_PEAK_NITS) if form == HLG else self.peak_nits
            gain, knee = (2**settings.exposure, 1.0) if self.absolute else (self.gain, _KNEE)
            picture = _hdr(radiance, form.colour.transfer, gain, peak_nits, knee)
        else:
            scene = Metered(self._kernel, radiance, self.levels, settings, self.is_still, self._scratch)
            exponent = None if settings.gamma == 1 else 1 / settings.gamma
            picture = _sdr(OPERATORS[settings.operator](scene), exponent, form == SDR8, settings.dither)
        return self._kernel.run(picture, out, dtype=form.dtype)


def darkest_average(ev: Sequence[float]) -> float:
    """For `Finisher.darkest`: eight stops under the clip level of the longest exposure."""
    return 2 ** (-8 - max(ev))


def dither() -> Value:
    """From -0.5 to 0.5, spread evenly over any small patch: Roberts' R2 sequence.

    Its two constants are rounded to 256ths, which float32 holds exactly, so both back ends agree.
    """
    x, y = position()
    turns = x * (193 / 256) + y * (146 / 256)
    return turns - floor(turns) - 255 / 512


@Queue
def _sdr(light: Value, exponent: Value | None, eight_bit: bool, dithered: bool) -> Value:
    """A colour too bright for the screen is dimmed to fit, then paled. Clipping it would turn its hue.

    The paling is done after encoding, because white added to linear light turns orange pink.
    """
    light = minimum(light if exponent is None else light**exponent, _BLINDING)
    reciprocal = rough_reciprocal if eight_bit else lambda x: 1 / x
    dimming, wanted = reciprocal(maximum(brightest(light), 1)), luminance(light)
    reached = wanted * dimming
    white = minimum(_PALING * (wanted - reached) * reciprocal(maximum(1 - reached, 1e-6)), 1)
    offset = white + dither() / 255 if eight_bit and dithered else white
    return srgb_from_linear(light * dimming, quick=eight_bit) * (1 - white) + offset


@Queue
def _hdr(light: Value, encoding: str, gain: Value, peak_nits: Value, knee: Value) -> Value:
    return hdr_signal(light * gain, encoding, peak_nits, knee)
