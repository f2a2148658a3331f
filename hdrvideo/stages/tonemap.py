"""Radiance to a screen's linear light: the operators, and the one table that lists them.

Equation numbers are those of Pajak's statement of Reinhard et al. 2002.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hdrvideo.colour.primaries import brightest, luminance
from hdrvideo.colour.transfer import linear_from_srgb
from hdrvideo.compute import Array, Deferred, Kernel, Pixel, Queue, Value, log2, maximum, minimum, mix, where
from hdrvideo.compute.queue import Picture
from hdrvideo.errors import SettingError, check_choice, check_range
from hdrvideo.stages.balance import balanced
from hdrvideo.stages.meter import Levels
from hdrvideo.stages.resample import enlarged, halved

MID_GREY = 0.18

_SCALES = [1.6**i for i in range(9)]  # eight, and one more to compare the last with
_RESAMPLING_VARIANCE = 0.25 + 0.75  # what halving and enlarging blur by, in square pixels
_TINY = 1e-15


@dataclass(frozen=True, kw_only=True)
class ToneMap:
    """How radiance is shown.

    Attributes:
        operator: "global" or "local" (Reinhard's), "balanced" (global, after evening out large regions),
            "exposure" (linear) or "false-colour".
        key: What the scene's log average is scaled to: 0.09 is dim and 0.36 bright. "auto" chooses
            from where the average lies within the scene's range.
        white: The scaled luminance that burns out to white: `math.inf` for none, or "auto" for
            three times that of the 99th percentile.
        exposure: Stops, on top of the key.
        saturation: 0 is grey and 1 leaves colour alone.
        gamma: Applied before the sRGB curve; above 1 lifts the mid-tones.
        phi: Sharpening, for "local".
        epsilon: The contrast at which "local" stops widening a neighbourhood.
        dither: Whether 8-bit output gets a fixed pattern, under one code deep, against banding.
        adaptation: The seconds that video takes to get most (63%) of the way to a new brightness.
    """

    operator: str = "global"
    key: float | Literal["auto"] = MID_GREY
    white: float | Literal["auto"] = "auto"
    exposure: float = 0.0
    saturation: float = 1.0
    gamma: float = 1.0
    phi: float = 8.0
    epsilon: float = 0.05
    dither: bool = True
    adaptation: float = 0.5

    def __post_init__(self) -> None:
        check_choice("operator", self.operator, OPERATORS)
        for name, low, high in (("key", 0.001, 10), ("white", 0.01, math.inf)):
            if not isinstance(value := getattr(self, name), str):
                check_range(name, value, low, high)
            elif value != "auto":
                raise SettingError(name, f'must be a number or "auto", not {value!r}')
        check_range("exposure", self.exposure, -30, 30)
        check_range("saturation", self.saturation, 0, 3)
        check_range("gamma", self.gamma, 0.2, 5)
        check_range("phi", self.phi, 0, 30)
        check_range("epsilon", self.epsilon, 0, 10)
        check_range("adaptation", self.adaptation, 0, 60)


@dataclass
class Scene:
    """What an operator works on. `scratch` lasts from frame to frame, so that nothing is allocated."""

    kernel: Kernel
    radiance: Picture
    levels: Levels
    settings: ToneMap
    scratch: dict[object, Array] = field(default_factory=dict)

    @property
    def key(self) -> float:
        if self.settings.key != "auto":
            return self.settings.key
        levels = self.levels  # Reinhard 2003; a scene with almost no range stays at mid-grey
        position = (2 * levels.average - levels.low - levels.high) / max(levels.high - levels.low, 1)
        return MID_GREY * 4 ** min(max(position, -1), 1)

    @property
    def gain(self) -> float:
        """Equation 6."""
        return self.key * 2 ** (self.settings.exposure - self.levels.average)

    @property
    def white(self) -> float:
        if self.settings.white != "auto":
            return self.settings.white
        # Without the exposure, so that adding some burns the highlights, as users expect it to.
        return max(3 * self.key * 2 ** (self.levels.high - self.levels.average), 1)

    @property
    def saturation(self) -> float | None:
        return None if self.settings.saturation == 1 else self.settings.saturation


def _global(scene: Scene) -> Deferred:
    return _reinhard(scene.radiance, None, scene.gain, scene.white**-2, scene.saturation)


def _local(scene: Scene) -> Deferred:
    kernel, kept, settings = scene.kernel, scene.scratch, scene.settings
    radiance = scene.radiance
    if isinstance(radiance, Deferred):  # it is read twice
        radiance = kept["radiance"] = kernel.run(radiance, kept.get("radiance"))
    scaled = kept["scaled"] = kernel.run(_scaled_luminance(radiance, scene.gain), kept.get("scaled"))
    sharpening = 2**settings.phi * scene.key
    surround = _widest_calm_blur(scaled, _blurs(kernel, scaled, kept), sharpening, settings.epsilon)
    return _reinhard(radiance, surround, scene.gain, scene.white**-2, scene.saturation)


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


def _balanced(scene: Scene) -> Deferred:
    radiance, levels = balanced(scene.kernel, scene.radiance, scene.levels)
    scene = replace(scene, radiance=radiance, levels=levels)
    return _like_film(radiance, scene.gain / (1 - MID_GREY), scene.white**-2, scene.saturation)


def _exposure(scene: Scene) -> Deferred:
    return _linear(scene.radiance, scene.gain, scene.saturation)


def _false_colour(scene: Scene) -> Deferred:
    if "palette" not in scene.scratch:
        scene.scratch["palette"] = Array(linear_from_srgb(np.array([FALSE_COLOURS]) / 255))
    return _by_stops(scene.radiance, scene.scratch["palette"], scene.gain / MID_GREY)


OPERATORS: dict[str, Callable[[Scene], Deferred]] = {
    "global": _global,
    "local": _local,
    "balanced": _balanced,
    "exposure": _exposure,
    "false-colour": _false_colour,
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
    rgb: Value, surround: Value | None, gain: Value, burn: Value, saturation: Value | None
) -> Value:
    scaled = _scaled_luminance(rgb, gain)
    return _saturated(rgb * (gain * _compression(scaled, scaled if surround is None else surround, burn)), saturation)


@Queue
def _like_film(rgb: Value, gain: Value, burn: Value, saturation: Value | None) -> Value:
    """The brighter a colour, the more each channel takes the curve by itself, as it did in the camera.

    So a sunset goes to gold and keeps its clouds, where one factor for all three leaves a flat salmon.
    """
    scaled = minimum(_saturated(rgb, saturation) * gain, 1 / _TINY)
    apart = scaled * _compression(scaled, scaled, burn)
    return mix(_reinhard(scaled, None, 1.0, burn, None), apart, minimum(brightest(apart), 1))


def _compression(scaled: Value, surround: Value, burn: Value) -> Value:
    """Equations 8 and 12 in one, as a factor: globally, a pixel is its own surround. `burn` is 1 / white^2."""
    return (1 + scaled * burn) / (1 + surround)


@Queue
def _linear(rgb: Value, gain: Value, saturation: Value | None) -> Value:
    return _saturated(rgb * gain, saturation)


def _saturated(rgb: Value, saturation: Value | None) -> Value:
    if saturation is None:
        return rgb
    grey = luminance(rgb)
    return grey * (rgb / maximum(grey, _TINY)) ** saturation


@Queue
def _scaled_luminance(rgb: Value, gain: Value) -> Value:
    return minimum(luminance(rgb) * gain, 1 / _TINY)


@Queue
def _widest_calm_blur(scaled: Value, blurs: tuple[Value, ...], sharpening: Value, epsilon: Value) -> Value:
    """Equations 10 and 11. One pass over all scales does what the paper does in eight with a WriteMask."""
    widest, calm = scaled, None  # even the narrowest blur would draw a dark ring round a sun
    for scale, blur, wider in zip(_SCALES, blurs, blurs[1:], strict=False):
        calm_here = abs(blur - wider) < epsilon * (sharpening / scale**2 + blur)
        calm = calm_here if calm is None else calm & calm_here
        widest = where(calm, blur, widest)
    return widest


@Queue
def _by_stops(rgb: Value, palette: Pixel, gain: Value) -> Value:
    return palette.sample((log2(luminance(rgb) * gain) + 8) / 2, 0)
