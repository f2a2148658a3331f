"""What a shot's EXIF tags say about its exposure."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from PIL.ExifTags import IFD, Base

from hdrvideo.media.stills.pictures import DAMAGE, open_picture

_ISO_OVERFLOW = 65535  # the ISO tag has 16 bits; higher speeds are in other tags
_APEX_LIMIT = 40  # stops; cameras write huge values to mean "unknown"


class ExposureTags(NamedTuple):
    """None stands for a tag that is missing or makes no sense, such as the f/0 of a manual lens."""

    time_s: float | None
    f_number: float | None
    iso: float | None


def read_exposure(path: Path | str) -> ExposureTags:
    tags: dict[int, Any] = {}
    with open_picture(Path(path)) as picture, suppress(*DAMAGE):
        exif = picture.getexif()
        tags |= exif  # TIFF/EP keeps these tags in the main directory
        tags |= exif.get_ifd(IFD.Exif)
    iso = _positive(tags.get(Base.ISOSpeedRatings))
    if iso in (None, _ISO_OVERFLOW):
        iso = _positive(tags.get(Base.RecommendedExposureIndex)) or _positive(tags.get(Base.ISOSpeed)) or iso
    return ExposureTags(
        _positive(tags.get(Base.ExposureTime)) or _from_apex(tags.get(Base.ShutterSpeedValue), -1),
        _positive(tags.get(Base.FNumber)) or _from_apex(tags.get(Base.ApertureValue) or None, 0.5),
        iso,
    )


def _number(value: Any) -> float:
    try:
        return float(value[0] if isinstance(value, tuple) else value)
    except (TypeError, ValueError, IndexError, ZeroDivisionError):
        return math.nan


def _positive(value: Any) -> float | None:
    return number if 0 < (number := _number(value)) < math.inf else None


def _from_apex(value: Any, power: float) -> float | None:
    return 2 ** (power * stops) if abs(stops := _number(value)) < _APEX_LIMIT else None
