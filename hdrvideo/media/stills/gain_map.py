"""Gain maps, which turn an SDR picture into its HDR rendition.

ISO 21496-1 and Adobe's XMP, which Android's Ultra HDR uses, state the same formula in different records:

    hdr = (sdr + sdr_offset) * 2 ** mix(low, high, code ** (1 / gamma)) - hdr_offset

Apple's older kind is `sdr * mix(1, headroom, inverse Rec.709 OETF of the code)`.
"""

import logging
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import Primaries
from hdrvideo.colour.transfer import linear_from_rec709, linear_from_srgb
from hdrvideo.compute.threads import by_strips
from hdrvideo.media.stills import ifd, xmp
from hdrvideo.media.stills.tags import Tag, Tags

log = logging.getLogger(__name__)

ADOBE = "http://ns.adobe.com/hdr-gain-map/1.0/"
APPLE_TYPE = b"urn:com:apple:photo:2020:aux:hdrgainmap"
_APPLE = "http://ns.apple.com/HDRGainMap/1.0/"
_MULTICHANNEL, _BASE_SPACE, _COMMON_DENOMINATOR, _BACKWARD = 0x80, 0x40, 8, 4  # the last two are from drafts
_OFFSET = 1 / 64  # the formats' default; it keeps the ratio of two nearly black pixels near 1
_MOST_STOPS = 32  # more than any picture spans
_LEAST_STOPS = 0.01  # readers divide by the headroom, and by the range of the map
_DENOMINATOR = 1_000_000

Channels = Sequence[float]  # one value, or three


@dataclass(frozen=True)
class GainMap:
    """How to apply a map. `low`, `high` and `headroom` are in stops.

    Attributes:
        headroom: What a screen needs above SDR white to show all of the HDR rendition.
        primaries: Those in which the gains apply, unless `in_base_space`.
        place: Where the map is: an offset in a JPEG file, or an item in a HEIF file.
    """

    low: Channels
    high: Channels
    headroom: float
    gamma: Channels = (1,)
    sdr_offset: Channels = (0,)
    hdr_offset: Channels = (0,)
    is_apple: bool = False
    in_base_space: bool = True
    primaries: Primaries | None = None
    place: int = 0

    def __post_init__(self) -> None:
        values = self.low, self.high, self.gamma, self.sdr_offset, self.hdr_offset, [self.headroom]
        if (
            not all(len(v) in (1, 3) and np.abs(v).max() <= _MOST_STOPS for v in values)
            or min(self.gamma) <= 0
        ):
            raise ValueError("the gain map's numbers are impossible")

    def apply(self, light: np.ndarray, codes: np.ndarray) -> None:
        """Turn linear SDR light into HDR, in place. `codes` are the map, of any size."""
        import cv2

        signal = np.linspace(0, 1, np.iinfo(codes.dtype).max + 1)[:, None]
        low, high, gamma = (np.resize(values, 3) for values in (self.low, self.high, self.gamma))
        if self.is_apple:
            table = np.log2(1 + (2**high - 1) * linear_from_rec709(signal))
        else:
            table = low + (high - low) * signal ** (1 / gamma)
        stops = table.astype(np.float32)
        stops = cv2.LUT(codes, stops[None]) if codes.dtype == np.uint8 else stops[codes, np.arange(3)]
        stops = cv2.resize(stops, light.shape[1::-1], interpolation=cv2.INTER_LINEAR)
        before, after = (
            np.resize(v, light.shape[1:]).astype(np.float32) for v in (self.sdr_offset, self.hdr_offset)
        )
        light += before
        light *= np.exp2(stops, out=stops)
        light -= after
        np.maximum(light, 0, out=light)

    def iso_record(self) -> bytes:
        """Of a map whose channels share their numbers."""
        values = (0, self.headroom, *self.low, *self.high, *self.gamma, *self.sdr_offset, *self.hdr_offset)
        fractions = (struct.pack(">iI", round(value * _DENOMINATOR), _DENOMINATOR) for value in values)
        return struct.pack(">HHB", 0, 0, _BASE_SPACE) + b"".join(fractions)

    def xmp_packet(self) -> bytes:
        """Likewise. They are attributes, because libultrahdr reads no elements."""
        values = {
            "GainMapMin": self.low[0],
            "GainMapMax": self.high[0],
            "Gamma": self.gamma[0],
            "OffsetSDR": self.sdr_offset[0],
            "OffsetHDR": self.hdr_offset[0],
            "HDRCapacityMin": 0,
            "HDRCapacityMax": self.headroom,
        }
        numbers = " ".join(f'hdrgm:{name}="{value:.6f}"' for name, value in values.items())
        return xmp.with_description(
            b"",
            f'<rdf:Description rdf:about="" xmlns:hdrgm="{ADOBE}" hdrgm:Version="1.0" {numbers} '
            'hdrgm:BaseRenditionIsHDR="False"/>',
        )


def between(sdr: np.ndarray, hdr: np.ndarray) -> tuple[GainMap, np.ndarray]:
    """The map from uint8 sRGB to linear Rec.709 light, and its codes.

    It has three channels, so that highlights get back the colour that tone mapping took from them.
    """
    shown = (linear_from_srgb(np.arange(256) / 255) + _OFFSET).astype(np.float32)

    def stops(rows: slice) -> np.ndarray:
        return np.log2((np.maximum(hdr[rows], 0) + _OFFSET) / shown[sdr[rows]])

    def extremes(rows: slice) -> tuple[float, float]:
        strip = stops(rows)
        return strip.min(), strip.max()

    ranges = np.array(by_strips(extremes, sdr.shape))
    low = min(float(ranges.min()), 0)
    high = max(float(ranges.max()), _LEAST_STOPS)
    codes = np.empty_like(sdr)

    def fill(rows: slice) -> None:
        codes[rows] = np.rint((stops(rows) - low) * (255 / (high - low)))

    by_strips(fill, sdr.shape)
    headroom = max(float(np.log2(max(hdr.max(), 1))), _LEAST_STOPS)
    return GainMap([low], [high], headroom, sdr_offset=[_OFFSET], hdr_offset=[_OFFSET]), codes


def from_any(
    path: Path, records: Sequence[bytes], packets: Sequence[bytes], base: Tags, *, is_apple: bool = False
) -> GainMap | None:
    """From a picture's ISO 21496-1 records or else its XMP packets. None if it is no map from SDR to HDR."""
    readers = [partial(_from_iso, record) for record in records]
    readers += [partial(_from_xmp, packet, base, is_apple) for packet in packets]
    problem = None
    for read in readers:
        try:
            if found := read():
                return found
        except (ValueError, ZeroDivisionError, struct.error) as error:
            problem = error
    if problem:
        log.debug("%s: %s", path, problem)
        warn_unusable(path)
    return None


@lru_cache(maxsize=16)  # a job reads a header several times
def warn_unusable(path: Path) -> None:
    log.warning("The gain map in %s is missing or cannot be used; reading its SDR picture.", path)


def _from_iso(record: bytes) -> GainMap | None:
    """None if the base picture is the HDR one."""
    version, _, flags = struct.unpack_from(">HHB", record)
    if version:
        raise ValueError(f"the gain map is of version {version}")
    channels = 3 if flags & _MULTICHANNEL else 1
    numerators = "II" + "iiIii" * channels
    if flags & _COMMON_DENOMINATOR:
        denominator, *words = struct.unpack_from(">I" + numerators, record, 5)
        values = [word / denominator for word in words]
    else:
        words = list(struct.unpack_from(">" + "I".join(numerators) + "I", record, 5))
        values = [top / bottom for top, bottom in zip(words[::2], words[1::2], strict=True)]
    base_headroom, headroom, *rest = values
    if flags & _BACKWARD or base_headroom > headroom:
        return None
    low, high, gamma, sdr_offset, hdr_offset = (rest[field::5] for field in range(5))
    return GainMap(
        low, high, headroom, gamma, sdr_offset, hdr_offset, in_base_space=bool(flags & _BASE_SPACE)
    )


def _from_xmp(packet: bytes, base: Tags, is_apple: bool) -> GainMap | None:
    """By the map's own XMP. None if it describes no gain map, or the base picture is the HDR one."""
    found = xmp.properties(packet)

    def numbers(name: str, default: float = np.nan) -> list[float]:
        return [float(text) for text in found.get(name, [])] or [default]

    if f"{ADOBE}GainMapMax" in found:
        if found.get(f"{ADOBE}BaseRenditionIsHDR", [""])[0].lower() == "true":
            return None
        high = numbers(f"{ADOBE}GainMapMax")
        return GainMap(
            numbers(f"{ADOBE}GainMapMin", 0),
            high,
            numbers(f"{ADOBE}HDRCapacityMax", max(high))[0],
            numbers(f"{ADOBE}Gamma", 1),
            numbers(f"{ADOBE}OffsetSDR", _OFFSET),
            numbers(f"{ADOBE}OffsetHDR", _OFFSET),
        )
    if is_apple or APPLE_TYPE in packet or f"{_APPLE}HDRGainMapVersion" in found:
        ratio = numbers(f"{_APPLE}HDRGainMapHeadroom")[0]
        stops = max(float(np.log2(ratio)) if ratio > 0 else _apple_stops(base), 0)
        return GainMap([0], [stops], stops, is_apple=True)
    return None


def _apple_stops(tags: Tags) -> float:
    """The headroom from tags 33 and 48 of the maker's note, by Apple's "Applying Apple HDR effect"."""
    note = tags.exif[Tag.MAKER_NOTE].data if Tag.MAKER_NOTE in tags.exif else b""
    directory = ifd.read(note, 14, ">") if note.startswith(b"Apple iOS\0") else {}
    if not directory.keys() & {33, 48}:
        raise ValueError("the gain map's headroom is not stated")
    tag33, tag48 = ifd.number(directory, 33, 0), ifd.number(directory, 48, 0)
    if tag33 < 1:
        return 1.8 - 20 * tag48 if tag48 <= 0.01 else 1.601 - 0.101 * tag48
    return 3 - 70 * tag48 if tag48 <= 0.01 else 2.303 - 0.303 * tag48
