"""HDR10's static metadata: measured while frames are encoded, and put in when they are remuxed.

Encoders want MaxCLL and MaxFALL before they have seen a frame, so they are told nothing. The values go
into the finished packets (HEVC SEI messages, AV1 metadata OBUs) and the container's `mdcv` and `clli` boxes.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from av import VideoFrame

from hdrvideo.colour.primaries import REC2020
from hdrvideo.colour.transfer import nits_from_pq
from hdrvideo.compute.jit import kernel
from hdrvideo.media.video.boxes import Box

STAMPED_CODECS = ("hevc", "av1")  # the others leave it to the container
_DISPLAY_BLACK_NITS = 0.0001  # the least that SMPTE ST 2086 can state
_PLAUSIBLE_NITS = 100, 10_000  # an SDR display's peak, and PQ's; outside them, a unit was mistaken
_FIRST_NON_SLICE, _SEI_PREFIX, _SEI_DISPLAY, _SEI_LEVELS = (
    32,
    39,
    137,
    144,
)  # ITU-T H.265, table 7-1 and annex D
_OBU_SEQUENCE, _OBU_METADATA, _AV1_LEVELS, _AV1_DISPLAY = 1, 5, 1, 2  # AV1, sections 6.2.2 and 6.7.1


@dataclass(frozen=True)
class LightLevels:
    """In nits, as CTA-861.3 defines them, on each pixel's largest component. 0 means unknown."""

    display_peak: float
    max_cll: int = 0  # the brightest pixel
    max_fall: int = 0  # the brightest frame's average

    @property
    def peak_nits(self) -> float | None:
        """MaxCLL if it is plausible, or else the mastering display's peak if that is.

        Nothing above that peak was seen in grading, and no pixel can be darker than a frame's average.
        """
        least, most = _PLAUSIBLE_NITS
        display = self.display_peak if least <= self.display_peak <= most else None
        return self.max_cll if max(least, self.max_fall) <= self.max_cll <= (display or most) else display

    def including(self, other: "LightLevels") -> "LightLevels":
        return LightLevels(
            max(self.display_peak, other.display_peak),
            max(self.max_cll, other.max_cll),
            max(self.max_fall, other.max_fall),
        )


def measure(pq: np.ndarray) -> LightLevels:
    """The levels of one uint16 PQ frame."""
    brightest, total = _brightest_and_total(np.ascontiguousarray(pq).reshape(-1), _nits_table())
    average = total / (pq.size // 3)
    return LightLevels(0, max(round(float(_nits_table()[brightest])), 1), max(round(average), 1))


def light_levels_of(frame: VideoFrame) -> LightLevels | None:
    """What a decoded frame carries, from its stream or its container."""
    display = frame.side_data.get("MASTERING_DISPLAY_METADATA")
    content = frame.side_data.get("CONTENT_LIGHT_LEVEL")
    if display is None and content is None:
        return None
    peak = 0.0
    if display is not None:  # AVMasteringDisplayMetadata: nine rationals, the peak, and two flags
        numerator, denominator, _, has_luminance = struct.unpack_from("4i", bytes(display), 72)
        peak = numerator / denominator if has_luminance and denominator else 0.0
    return LightLevels(peak, *(struct.unpack_from("2I", bytes(content)) if content is not None else ()))


def stamp_keyframe(codec: str, packet: bytes, levels: LightLevels, is_annex_b: bool) -> bytes:
    """A keyframe with `levels` in place of any it had. Annex B marks units by start codes, not lengths."""
    return _stamp_hevc(packet, levels, is_annex_b) if codec == "hevc" else _stamp_av1(packet, levels)


def boxes(levels: LightLevels) -> list[Box]:
    return [Box(b"mdcv", _display(levels)), Box(b"clli", _content(levels))]


def _display(levels: LightLevels) -> bytes:
    """SMPTE ST 2086, as both HEVC and MP4 store it."""
    points = REC2020.green, REC2020.blue, REC2020.red, REC2020.white
    nits = round(levels.display_peak * 10_000), round(_DISPLAY_BLACK_NITS * 10_000)
    return struct.pack(">8H2I", *(round(value * 50_000) for point in points for value in point), *nits)


def _content(levels: LightLevels) -> bytes:
    return struct.pack(">2H", levels.max_cll, levels.max_fall)


def _stamp_hevc(packet: bytes, levels: LightLevels, is_annex_b: bool) -> bytes:
    found = re.split(rb"\x00{2,3}\x01", packet)[1:] if is_annex_b else _sized_units(packet)
    units = [u for u in found if not (u[0] >> 1 == _SEI_PREFIX and u[2] in (_SEI_DISPLAY, _SEI_LEVELS))]
    first_slice = next(index for index, unit in enumerate(units) if unit[0] >> 1 < _FIRST_NON_SLICE)
    units[first_slice:first_slice] = _sei(_SEI_DISPLAY, _display(levels)), _sei(_SEI_LEVELS, _content(levels))
    return b"".join((1 if is_annex_b else len(unit)).to_bytes(4) + unit for unit in units)


def _sized_units(packet: bytes) -> Iterator[bytes]:
    while packet:
        size = int.from_bytes(packet[:4])
        yield packet[4 : 4 + size]
        packet = packet[4 + size :]


def _sei(kind: int, payload: bytes) -> bytes:
    unit = bytes([_SEI_PREFIX << 1, 1, kind, len(payload)]) + payload + b"\x80"
    return re.sub(rb"\x00\x00(?=[\x00-\x03])", b"\x00\x00\x03", unit)  # nothing may look like a start code


def _stamp_av1(packet: bytes, levels: LightLevels) -> bytes:
    points = REC2020.red, REC2020.green, REC2020.blue, REC2020.white
    nits = round(levels.display_peak * 2**8), math.ceil(_DISPLAY_BLACK_NITS * 2**14)
    display = struct.pack(">8H2I", *(round(value * 2**16) for point in points for value in point), *nits)
    stamped = b""
    for kind, unit, payload in _obus(packet):
        if not (kind == _OBU_METADATA and payload[0] in (_AV1_LEVELS, _AV1_DISPLAY)):
            stamped += unit
        if kind == _OBU_SEQUENCE:
            stamped += _metadata_obu(_AV1_DISPLAY, display) + _metadata_obu(_AV1_LEVELS, _content(levels))
    return stamped


def _obus(packet: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each unit's type, its bytes, and its payload. Encoders give every unit a size, in LEB128."""
    while packet:
        at, size, shift = 2 if packet[0] & 4 else 1, 0, 0
        while True:
            size |= (packet[at] & 127) << shift
            at, shift = at + 1, shift + 7
            if packet[at - 1] < 128:
                break
        yield packet[0] >> 3 & 15, packet[: at + size], packet[at : at + size]
        packet = packet[at + size :]


def _metadata_obu(kind: int, payload: bytes) -> bytes:
    return bytes([_OBU_METADATA << 3 | 2, len(payload) + 2, kind]) + payload + b"\x80"


@cache
def _nits_table() -> np.ndarray:
    return np.asarray(nits_from_pq(np.linspace(0, 1, 65536)), np.float32)


@kernel
def _brightest_and_total(codes: np.ndarray, nits: np.ndarray) -> tuple[int, float]:
    brightest, total = 0, 0.0
    for pixel in range(len(codes) // 3):
        code = max(codes[3 * pixel], codes[3 * pixel + 1], codes[3 * pixel + 2])
        brightest = max(brightest, code)
        total += nits[code]
    return brightest, total
