"""What the readers of all still formats hand over, and what their writers are given."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdrvideo.colour.signals import HDR_TRANSFERS, SRGB, ColourSpace
from hdrvideo.frame import Bracket
from hdrvideo.media.frames import Orientation
from hdrvideo.media.stills.gain_map import GainMap
from hdrvideo.media.stills.sensor import Sensor
from hdrvideo.media.stills.tags import Tags

__all__ = ["Header", "Options", "Sensor", "Still", "rgb_of"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Header:
    """What is known of a picture before its pixels are decoded.

    Attributes:
        width: Upright, like `height`.
        orientation: What turns the pixels upright.
        profile: An ICC profile. `read_header` works it into `colour`, `gamma` and `curves`, and keeps it only
            if they cannot describe it.
        gamma: The exponent of the profile's curve in the mid-tones, unless the picture is sRGB.
        curves: Linear light for each 16-bit code of each channel, if `colour` has no name for the transfer.
        peak_nits: The brightest light, if the file states it.
        layers: The names of the pictures in the file, if they have any. `layer` is the one to read.
        bracket: What radiance was merged from, if the file is one of ours.
    """

    path: Path
    width: int
    height: int
    orientation: Orientation = field(default_factory=Orientation)
    colour: ColourSpace = SRGB
    profile: bytes | None = None
    gamma: float | None = None
    curves: np.ndarray | None = None
    tags: Tags = field(default_factory=Tags)
    is_float: bool = False
    is_raw: bool = False
    gain_map: GainMap | None = None
    peak_nits: float | None = None
    pixel_aspect: Fraction = Fraction(1)
    layers: tuple[str, ...] = ()
    layer: str = ""
    bracket: Bracket | None = None

    @property
    def is_hdr(self) -> bool:
        """Whether the pixels are HDR as they are stored, without a gain map."""
        return self.is_float or self.colour.transfer in HDR_TRANSFERS


@dataclass(frozen=True, kw_only=True, eq=False)
class Still(Header):
    """A picture as its file has it: not yet upright, and in its own colours.

    Attributes:
        pixels: Height x width x RGB, of uint8, uint16 or float32. A raw file's are linear camera RGB, with
            black at 0 and each channel's clip level at 65535.
        alpha: Height x width, or None if all is opaque. It is multiplied into floats, and not into codes.
        sensor: For a raw file, what turns its pixels into `colour`.
    """

    pixels: np.ndarray
    alpha: np.ndarray | None = None
    sensor: Sensor | None = None

    @classmethod
    def of(cls, header: Header, samples: np.ndarray) -> "Still":
        """`samples` are grey or RGB, with or without alpha after them."""
        has_alpha = samples.shape[2:] in ((2,), (4,))
        alpha = np.ascontiguousarray(samples[..., -1]) if has_alpha else None
        return cls(**vars(header), pixels=rgb_of(samples), alpha=alpha)


def rgb_of(samples: np.ndarray) -> np.ndarray:
    """Grey is repeated, and alpha left out."""
    samples = samples.reshape(*samples.shape[:2], -1)
    pixels = np.repeat(samples[..., :1], 3, axis=2) if samples.shape[2] < 3 else samples[..., :3]
    return np.require(pixels, requirements=["C", "W"])


class Options(NamedTuple):
    """For a format's `encode`."""

    bits: int
    codec: str | None = None
    pixel_aspect: Fraction = Fraction(1)
