"""A camera's response, noise, and black and clip levels, and the JSON file that holds them.

Three scales meet here. A *code* is a pixel value as a fraction of full scale (v / 255, v / 65535).
A *signal* is a code normalised so that black is 0 and the clip level is 1. *Radiance* is scene-linear and
relative, with 1.0 where the first channel clips. The response maps signal to radiance: it is the inverse
of the camera's OETF.
"""

import hashlib
import json
from collections.abc import Callable
from copy import copy as shallow_copy
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hdrvideo.colour import transfer
from hdrvideo.errors import HdrVideoError, SettingError, check_range
from hdrvideo.paths import written_whole

FORMAT = "hdrvideo-profile"
_VERSIONS = (1, 2)  # 2 adds "crosstalk". A profile that has none is written as 1, which every release reads.
_FIELDS = ("name", "black", "clip", "response", "noise")
MAX_FILE_BYTES = 16 << 20
MAX_SAMPLES = 65536
GAMMAS = (0.2, 5)  # exponents: cameras have 1 to 3
_WIDEST_RANGE = 1e60  # a ratio of radiances whose square still fits float64 with room to spare
NEAR_CLIP = (0.88, 0.97)  # signals: compression scatters a clipped area down to these
SAMPLES = 4 * 255 + 1  # puts every 8-bit code on a sample

# The built-in profiles assume a small sensor, in electrons, behind lossy 8-bit coding, in codes.
_FULL_WELL, _READ_NOISE, _CODING_NOISE = 4000.0, 4.0, 0.5 / 255


@dataclass(frozen=True, eq=False, init=False)
class Profile:
    """A camera's response, noise and levels, for red, green and blue. Immutable.

    Args:
        response: Radiance at grid spaced signals from 0 to 1: one row, or one for each channel. It rises
            strictly from 0. It is rescaled, with `noise`, so that the lowest channel ends at 1.
        noise: The standard deviation of a reading at each of those signals, in the units of `response`.
            By default that of a small sensor.
        black: The code for no light, as a fraction of full scale: one, or one for each channel.
        clip: The code from which a reading only says "at least this much", likewise.
        name: For messages.
    """

    response: np.ndarray
    noise: np.ndarray
    black: np.ndarray
    clip: np.ndarray
    name: str
    # Stops by which a pixel's other channels are off once one has clipped. `with_changes` sets it.
    _crosstalk: float = 0.0

    def __init__(
        self,
        response: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        black: ArrayLike = 0.0,
        clip: ArrayLike = 1.0,
        name: str = "camera",
    ) -> None:
        curve = np.atleast_2d(_numbers("response", response))
        if curve.ndim != 2 or len(curve) not in (1, 3) or not 2 <= curve.shape[1] <= MAX_SAMPLES:
            raise SettingError("response", f"must be 1 or 3 rows of 2 to {MAX_SAMPLES} numbers")
        if (curve[:, 0] != 0).any() or (np.diff(curve) <= 0).any():
            raise SettingError("response", "must start at 0 and rise at every step")
        if curve[:, -1].max() > _WIDEST_RANGE * curve[:, 1].min():
            raise SettingError("response", f"must span less than a factor of {_WIDEST_RANGE:g}")
        scale, shape = curve[:, -1].min(), (3, curve.shape[1])
        spread = _small_sensor_noise(curve / scale) if noise is None else _numbers("noise", noise) / scale
        for field, values, size in (
            ("response", curve / scale, shape),
            ("noise", spread, shape),
            ("black", _numbers("black", black), (3,)),
            ("clip", _numbers("clip", clip), (3,)),
        ):
            try:
                object.__setattr__(self, field, np.broadcast_to(values, size))  # also makes it read-only
            except ValueError:
                raise SettingError(field, f"must have shape {size}, not {values.shape}") from None
        object.__setattr__(self, "name", "".join(filter(str.isprintable, str(name or "camera"))))
        if not ((self.noise > 1 / _WIDEST_RANGE) & (self.noise < _WIDEST_RANGE)).all():
            raise SettingError("noise", "must be above 0 everywhere, and in the units of the response")
        if not ((self.black >= 0) & (self.black < self.clip) & (self.clip <= 1)).all():
            raise SettingError("black", "and clip are fractions of full scale, with 0 <= black < clip <= 1")

    @classmethod
    def srgb(cls) -> Self:
        return cls._from_curve(transfer.linear_from_srgb, "srgb")

    @classmethod
    def rec709(cls) -> Self:
        """The BT.709 camera curve."""
        return cls._from_curve(transfer.linear_from_rec709, "rec709")

    @classmethod
    def gamma(cls, exponent: float = 2.2) -> Self:
        """Radiance is the code to the power of `exponent`."""
        check_range("exponent", exponent, *GAMMAS)
        return cls._from_curve(lambda signal: signal**exponent, f"gamma{exponent:g}")

    @classmethod
    def linear(cls) -> Self:
        return cls._from_curve(lambda signal: signal, "linear")

    @classmethod
    def _from_curve(cls, inverse_response: Callable[[np.ndarray], np.ndarray], name: str) -> Self:
        return cls(inverse_response(np.linspace(0, 1, SAMPLES)), name=name)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Profile":
        """Read a profile saved by `save` or by `hdrvideo calibrate`."""
        try:
            text = read_within_limit(path, "profile")
            return profile_from_record(json.loads(text.decode(json.detect_encoding(text), errors="replace")))
        except (ValueError, RecursionError) as error:
            raise HdrVideoError(
                f"{path} is not a usable profile: {error}. Make one with `hdrvideo calibrate`."
            ) from error

    def save(self, path: str | PathLike[str]) -> None:
        """Write versioned JSON, replacing any file of that name."""
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in profile_record(self).items())
        with written_whole(Path(path)) as draft:
            draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")

    def light(self, codes: ArrayLike) -> np.ndarray:
        """Scene-linear radiance (float64) for RGB codes: uint8, uint16, or floats from 0 to 1."""
        codes = _rgb("codes", codes)
        if codes.dtype in (np.uint8, np.uint16):
            codes = codes / np.iinfo(codes.dtype).max
        elif codes.dtype.kind != "f":
            raise SettingError("codes", f"must be uint8, uint16, or floats from 0 to 1, not {codes.dtype}")
        signals = (codes - self.black) / (self.clip - self.black)
        return np.stack(
            [np.interp(signals[..., c], self._signals, self.response[c]) for c in range(3)], axis=-1
        )

    def codes(self, light: ArrayLike) -> np.ndarray:
        """The RGB codes, as floats from 0 to 1, that this camera gives for linear radiance."""
        radiance = _rgb("light", light)
        signals = np.stack(
            [np.interp(radiance[..., c], self.response[c], self._signals) for c in range(3)], axis=-1
        )
        return self.black + signals * (self.clip - self.black)

    @cached_property
    def _signals(self) -> np.ndarray:
        return np.linspace(0, 1, self.response.shape[1])

    @cached_property
    def _digest(self) -> str:
        """Of all that solved tables depend on, to 24 bits: processors differ in the last bit of a power."""
        mantissas, exponents = np.frexp(
            np.concatenate((self.response, self.noise, self.black, self.clip), None)
        )
        return hashlib.sha256(np.ldexp(np.rint(mantissas * 2**24), exponents).tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        """Profiles are equal when their numbers are, whatever their names."""
        return isinstance(other, Profile) and (self._digest, self._crosstalk) == (
            other._digest,
            other._crosstalk,
        )

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<Profile {self.name}>"


def with_changes(profile: Profile, *, crosstalk: ArrayLike | None = None, **changes: Any) -> Profile:
    """A copy with another crosstalk, or other values for some of the arguments of `Profile`."""
    stops = _numbers("crosstalk", profile._crosstalk if crosstalk is None else crosstalk)
    if stops.ndim or stops < 0:
        raise SettingError("crosstalk", "must be one number of stops, 0 or more")
    copy = (
        Profile(**{field: getattr(profile, field) for field in _FIELDS} | changes)
        if changes
        else shallow_copy(profile)
    )
    object.__setattr__(copy, "_crosstalk", float(stops))
    return copy


def read_within_limit(path: str | PathLike[str], kind: str) -> bytes:
    """Raises ValueError if the file is too large, for the caller to word with its other faults."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise HdrVideoError(f"cannot read the {kind} {path}: {error.strerror}") from error
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_FILE_BYTES >> 20} MB")
    return data


def profile_record(profile: Profile) -> dict[str, Any]:
    """The content of a profile file. Channels that are alike are written once."""
    record: dict[str, Any] = {"format": FORMAT, "version": 1, "name": profile.name}
    if profile._crosstalk:
        record |= {"version": 2, "crosstalk": profile._crosstalk}
    for field in ("black", "clip", "response", "noise"):
        values = getattr(profile, field)
        record[field] = (values[0] if (values == values[0]).all() else values).tolist()
    return record


def profile_from_record(record: object) -> Profile:
    """The inverse of `profile_record`. Raises ValueError with the reason."""
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    check_version(record)
    if unknown := record.keys() - {"format", "version", "crosstalk", *_FIELDS}:
        raise ValueError(f"it has an unknown field, {min(unknown)!r}")
    if "response" not in record:
        raise ValueError('it lacks "response"')
    profile = Profile(**{field: record[field] for field in _FIELDS if field in record})
    return with_changes(profile, crosstalk=record.get("crosstalk"))


def check_version(record: dict[str, Any]) -> None:
    """Of a profile, or of the header of a table file. Raises ValueError with the reason."""
    if (version := record.get("version")) not in _VERSIONS:
        raise ValueError(f"it has version {version!r}, and this release reads versions up to {_VERSIONS[-1]}")


def _rgb(setting: str, values: ArrayLike) -> np.ndarray:
    """One channel serves for all three."""
    array = np.asarray(values)
    if array.shape[-1:] not in ((), (1,), (3,)):
        raise SettingError(setting, f"must have RGB, or one grey, on the last axis, not shape {array.shape}")
    return np.broadcast_to(array, (*array.shape[:-1], 3))


def _numbers(setting: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise SettingError(setting, "must hold only numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise SettingError(setting, "must hold only finite numbers")
    return array


def _small_sensor_noise(response: np.ndarray) -> np.ndarray:
    slope = np.gradient(response, 1 / (response.shape[1] - 1), axis=1)
    return np.sqrt((response * _FULL_WELL + _READ_NOISE**2) / _FULL_WELL**2 + (slope * _CODING_NOISE) ** 2)
