"""From a frame's codes to linear light."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from hdrvideo.calibration.profile import GAMMAS, Profile
from hdrvideo.colour.primaries import REC709, Primaries, convert
from hdrvideo.colour.transfer import SDR_DECODERS
from hdrvideo.compute import Array, Deferred, Pixel, Queue, Value, channels, clip, floor, join, where
from hdrvideo.compute.maths import polynomial
from hdrvideo.errors import SettingError, check_choice, check_range

Conversion = Callable[[Value], Value]

_MAX_COEFFICIENTS = 6  # the paper's quintic (3.1)
_MOST_DIP = 0.01  # of white: a fitted polynomial may fall a little near black
_TABLE_SIDE = 256  # a square with an entry for each 16-bit code: one row would be too wide for a GPU


@dataclass(frozen=True)
class Linearisation:
    """How codes become linear light in their own primaries, with SDR white at 1.0.

    Attributes:
        curve: A file's transfer tag (a key of `SDR_DECODERS`), a gamma, the coefficients of a polynomial
            from the constant up to the fifth power at most, or a camera's `Profile`.
        primaries: Those of the codes.
    """

    curve: str | float | tuple[float, ...] | Profile = "srgb"
    primaries: Primaries = REC709

    def __post_init__(self) -> None:
        if isinstance(self.curve, str):
            check_choice("transfer", self.curve, SDR_DECODERS)
        elif isinstance(self.curve, tuple):
            _check_polynomial(self.curve)
        elif not isinstance(self.curve, Profile):
            check_range("gamma", self.curve, *GAMMAS)

    def light(self, codes: Array) -> Deferred:
        return _linear(codes, *self._decoder)

    @property
    def to_rec709(self) -> Conversion:
        """In a queue: `light` in the primaries for which brightness and the colours of text are stated."""
        return _conversion(self.primaries)

    @cached_property
    def _decoder(self) -> tuple[Callable[..., Value], object]:
        """A function of the signal, and its second argument."""
        if isinstance(self.curve, str):
            return _by_tag, self.curve
        if isinstance(self.curve, tuple):
            return polynomial, self.curve
        if isinstance(self.curve, Profile):
            codes = np.linspace((0, 0, 0), 1, _TABLE_SIDE**2).reshape(_TABLE_SIDE, _TABLE_SIDE, 3)
            return _by_table, Array(self.curve.light(codes))
        return _gamma, self.curve


def _check_polynomial(coefficients: tuple[float, ...]) -> None:
    if not 2 <= len(coefficients) <= _MAX_COEFFICIENTS or not np.isfinite(coefficients).all():
        raise SettingError("polynomial", f"must be 2 to {_MAX_COEFFICIENTS} numbers, the constant first")
    light = np.clip(polynomial(np.linspace(0, 1, 256), coefficients), 0, 1)
    if light[-1] <= light[0] or (np.maximum.accumulate(light) - light).max() > _MOST_DIP:
        raise SettingError("polynomial", "must rise as the code goes from 0 to 1; put the constant first")


@Queue
def _linear(signal: Value, decode: Callable[..., Value], detail: object) -> Value:
    return clip(decode(signal, detail), 0, 1)


@cache
def _conversion(primaries: Primaries) -> Conversion:
    """One function for each space, because a queue takes a function as fixed and a tuple as variable."""
    return partial(convert, source=primaries, target=REC709)


def _by_tag(signal: Value, tag: str) -> Value:
    return SDR_DECODERS[tag](signal)


def _gamma(signal: Value, exponent: Value) -> Value:
    return where(signal > 0, signal**exponent, 0)


def _by_table(signal: Value, table: Pixel) -> Value:
    entries = floor(signal * (_TABLE_SIDE**2 - 1) + 0.5)
    rows = floor(entries / _TABLE_SIDE)
    places = zip(channels(entries - rows * _TABLE_SIDE), channels(rows), strict=True)
    return join(*(channels(table.at(x, y))[channel] for channel, (x, y) in enumerate(places)))
