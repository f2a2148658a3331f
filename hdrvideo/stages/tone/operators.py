"""Radiance to a screen's linear light: the operators, and the one table that lists them.

Equation numbers are those of Pajak's statement of Reinhard et al. 2002.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hdrvideo.colour.primaries import REC709, brightest, luminance
from hdrvideo.colour.transfer import linear_from_srgb
from hdrvideo.compute import Array, Deferred, Kernel, Pixel, Queue, Value, log2, maximum, minimum, mix
from hdrvideo.compute.gl.functions import in_glsl
from hdrvideo.compute.queue import Picture
from hdrvideo.compute.readback import Readback
from hdrvideo.errors import SettingError, check_choice, check_range
from hdrvideo.frame import Frame
from hdrvideo.stages.tone.balance import STILL, VIDEO, balanced
from hdrvideo.stages.tone.eetf import display_mapped
from hdrvideo.stages.tone.meter import Levels
from hdrvideo.stages.tone.surround import local_adaptation

MID_GREY = 0.18
DISPLAY_OPERATOR = "bt2390"  # the default for graded HDR
MERGE_OPERATOR = "fusion"  # the default of the commands that merge exposures or show radiance files

_TINY = 1e-20


@dataclass(frozen=True, kw_only=True)
class ToneMap:
    """How radiance is shown.

    Attributes:
        operator: "global" or "local" (Reinhard's), "fusion" (each region as its best exposure shows it),
            "balanced" (large regions evened out first), "bt2390" (display mapping, which keeps all but
            the highlights), "exposure" (linear) or "false-colour". Or a function of your own, such as a
            `compute.Queue`, from radiance with its log average at the key to a screen's linear light, with
            white at 1.
        key: What the scene's log average is scaled to: 0.09 is dim and 0.36 bright. "auto" chooses
            from where the average lies within the scene's range.
        white: The scaled luminance that burns out to white: `math.inf` for none, or "auto" for
            three times that of the 99th percentile.
        exposure: Stops, on top of the key.
        saturation: 0 is grey and 1 leaves colour alone.
        gamma: Applied before the sRGB curve; above 1 lifts the mid-tones.
        strength: For "fusion": 0 is a single exposure, and above 1 adds shadow lift and contrast.
        phi: Sharpening, for "local".
        epsilon: The contrast at which "local" stops widening a neighbourhood.
        dither: Whether 8-bit output gets a fixed pattern, under one code deep, against banding.
        adaptation: The seconds that video takes to get most (63%) of the way to a new brightness.
    """

    operator: str | Callable[[Picture], Picture] = "global"
    key: float | Literal["auto"] = MID_GREY
    white: float | Literal["auto"] = "auto"
    exposure: float = 0.0
    saturation: float = 1.0
    gamma: float = 1.0
    strength: float = 1.0
    phi: float = 8.0
    epsilon: float = 0.05
    dither: bool = True
    adaptation: float = 0.5

    def __post_init__(self) -> None:
        if not callable(self.operator):
            check_choice("operator", self.operator, OPERATORS)
        for name, low, high in (("key", 0.001, 10), ("white", 0.01, math.inf)):
            if not isinstance(value := getattr(self, name), str):
                check_range(name, value, low, high)
            elif value != "auto":
                raise SettingError(name, f'must be a number or "auto", not {value!r}')
        check_range("exposure", self.exposure, -30, 30)
        check_range("saturation", self.saturation, 0, 3)
        check_range("gamma", self.gamma, 0.2, 5)
        check_range("strength", self.strength, 0, 2)
        check_range("phi", self.phi, 0, 30)
        check_range("epsilon", self.epsilon, 0, 10)
        check_range("adaptation", self.adaptation, 0, 60)


class Metered(NamedTuple):
    """What an operator works on.

    Attributes:
        radiance: Linear Rec.709. If `source` has a bracket, 1.0 clips its shortest exposure.
        scratch: Lasts from frame to frame, so that nothing is allocated.
        source: The frame that the radiance was made from.
        readback: For an operator that needs a small picture on the host.
        is_shared: The levels are those of several pictures, which should match where they overlap.
    """

    kernel: Kernel
    radiance: Picture
    levels: Levels
    settings: ToneMap
    is_still: bool
    scratch: dict[object, Array]
    source: Frame
    readback: Readback
    is_shared: bool = False

    @property
    def gain(self) -> float:
        return gain_for(self.levels, self.settings)

    @property
    def inverse_white2(self) -> float:
        """1 / white^2, without the exposure: adding some should burn the highlights."""
        if self.settings.white != "auto":
            return self.settings.white**-2
        return (
            max(3 * _key(self.levels, self.settings) * 2 ** (self.levels.high - self.levels.average), 1) ** -2
        )

    @property
    def saturation(self) -> float | None:
        return None if self.settings.saturation == 1 else self.settings.saturation


@dataclass(frozen=True)
class Operator:
    """Attributes:
    apply: Gives a screen's linear Rec.709 light, with white at 1.
    curve: The operator that is exported in its place as a 1D table: itself, if it is a curve.
    own_settings: The fields of `ToneMap` that no other operator uses.
    is_encoded: `apply` gives sRGB code values from 0 to 1 in place of light.
    """

    name: str
    apply: Callable[[Metered], Picture]
    curve: str
    own_settings: tuple[str, ...] = ()
    is_encoded: bool = False


def operator_of(settings: ToneMap) -> Operator:
    if isinstance(chosen := settings.operator, str):
        return OPERATORS[chosen]
    return Operator("custom", lambda scene: chosen(_exposure(scene)), curve="global")


def gain_for(levels: Levels, settings: ToneMap) -> float:
    """Equation 6: what radiance is multiplied by before any curve."""
    return _key(levels, settings) * 2 ** (settings.exposure - levels.average)


def _key(levels: Levels, settings: ToneMap) -> float:
    """The automatic one is from Reinhard 2003. A scene with almost no range stays at mid-grey."""
    if settings.key != "auto":
        return settings.key
    position = (2 * levels.average - levels.low - levels.high) / max(levels.high - levels.low, 1)
    return MID_GREY * 4 ** min(max(position, -1), 1)


def _global(scene: Metered) -> Deferred:
    return _reinhard(scene.radiance, None, scene.gain, scene.inverse_white2, scene.saturation)


def _local(scene: Metered) -> Deferred:
    kernel, kept, settings = scene.kernel, scene.scratch, scene.settings
    radiance = scene.radiance
    if isinstance(radiance, Deferred):  # it is read twice
        radiance = kept["radiance"] = kernel.run(radiance, kept.get("radiance"))
    scaled = kept["scaled"] = kernel.run(_scaled_luminance(radiance, scene.gain), kept.get("scaled"))
    sharpening = 2**settings.phi * _key(scene.levels, settings)
    surround = local_adaptation(kernel, scaled, sharpening, settings.epsilon, kept)
    return _reinhard(radiance, surround, scene.gain, scene.inverse_white2, scene.saturation)


def _balanced(scene: Metered) -> Deferred:
    look = STILL if scene.is_still else VIDEO
    radiance, levels = balanced(scene.kernel, scene.radiance, scene.levels, look)
    scene = scene._replace(radiance=radiance, levels=levels)
    return _like_film(radiance, scene.gain * look.gain, scene.inverse_white2, scene.saturation)


def _fusion(scene: Metered) -> Deferred:
    """It finds a brightness for itself, so the key counts by its ratio to the usual one."""
    from hdrvideo.stages.tone.fusion import Adjustments, fused  # numba is slow to import

    levels, settings = scene.levels, scene.settings
    key = _key(levels, settings)
    white = None if settings.white == "auto" else levels.average + math.log2(settings.white / key)
    exposure = settings.exposure + math.log2(key / MID_GREY)
    asked = Adjustments(settings.strength, exposure, settings.saturation, white, scene.is_shared)
    bracket = scene.source.bracket
    return fused(scene.readback, scene.radiance, levels, bracket, asked, scene.is_still)


def _exposure(scene: Metered) -> Deferred:
    return _linear(scene.radiance, scene.gain, scene.saturation)


def _bt2390(scene: Metered) -> Picture:
    """Without the exposure in the peak: adding some should burn the highlights."""
    white, levels = scene.settings.white, scene.levels
    peak = _key(levels, scene.settings) * 2 ** (levels.peak - levels.average) if white == "auto" else white
    return display_mapped(_exposure(scene), float(peak))


def _false_colour(scene: Metered) -> Deferred:
    if "palette" not in scene.scratch:
        scene.scratch["palette"] = Array(linear_from_srgb(np.array([FALSE_COLOURS]) / 255))
    return _by_stops(scene.radiance, scene.scratch["palette"], scene.gain / MID_GREY)


OPERATORS = {
    operator.name: operator
    for operator in (
        Operator("fusion", _fusion, curve="global", own_settings=("strength",), is_encoded=True),
        Operator("global", _global, curve="global"),
        Operator("local", _local, curve="global", own_settings=("phi", "epsilon")),
        Operator("balanced", _balanced, curve="global"),
        Operator("bt2390", _bt2390, curve="bt2390"),
        Operator("exposure", _exposure, curve="exposure"),
        Operator("false-colour", _false_colour, curve="global"),
    )
}

# sRGB codes, two stops apart, from 8 stops under mid-grey to 8 over.
FALSE_COLOURS = [
    (0, 0, 0),
    (70, 0, 130),
    (20, 70, 230),
    (0, 180, 190),
    (128, 128, 128),
    (90, 200, 40),
    (255, 220, 0),
    (240, 40, 20),
    (255, 255, 255),
]


@Queue
def _reinhard(
    rgb: Value, surround: Value | None, gain: Value, inverse_white2: Value, saturation: Value | None
) -> Value:
    return _saturated(_compressed(rgb, gain, inverse_white2, surround), saturation)


@in_glsl("reinhard.glsl", "reinhard")
def _compressed(rgb: Value, gain: Value, inverse_white2: Value, surround: Value | None) -> Value:
    scaled = _scaled_luminance(rgb, gain)
    return rgb * (gain * _compression(scaled, scaled if surround is None else surround, inverse_white2))


@Queue
def _like_film(rgb: Value, gain: Value, inverse_white2: Value, saturation: Value | None) -> Value:
    """The brighter a colour, the more each channel takes the curve by itself, as it did in the camera.

    So a sunset goes to gold and keeps its clouds, where one factor for all three leaves a flat salmon.
    """
    scaled = _saturated(minimum(rgb * gain, 1 / _TINY), saturation)
    apart = scaled * _compression(scaled, scaled, inverse_white2)
    return mix(_reinhard(scaled, None, 1.0, inverse_white2, None), apart, minimum(brightest(apart), 1))


def _compression(scaled: Value, surround: Value, inverse_white2: Value) -> Value:
    """Equations 8 and 12 in one, as a factor: globally, a pixel is its own surround."""
    return (1 + scaled * inverse_white2) / (1 + surround)


@Queue
def _linear(rgb: Value, gain: Value, saturation: Value | None) -> Value:
    return _saturated(rgb * gain, saturation)


def _saturated(rgb: Value, saturation: Value | None) -> Value:
    if saturation is None:
        return rgb
    grey = luminance(rgb, REC709)
    return grey * (rgb / maximum(grey, _TINY)) ** saturation


@Queue
def _scaled_luminance(rgb: Value, gain: Value) -> Value:
    return minimum(luminance(rgb, REC709) * gain, 1 / _TINY)


@Queue
def _by_stops(rgb: Value, palette: Pixel, gain: Value) -> Value:
    return palette.sample((log2(luminance(rgb, REC709) * gain) + 8) / 2, 0)
