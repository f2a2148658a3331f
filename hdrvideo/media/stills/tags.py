"""A picture's EXIF and XMP: what they say about the shot, and which of them a result keeps."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import IntEnum
from mmap import mmap
from typing import NamedTuple

from hdrvideo.media.frames import Orientation
from hdrvideo.media.stills import ifd, xmp
from hdrvideo.media.stills.ifd import Directory, Entry

SOFTWARE = "hdrvideo"


class Tag(IntEnum):
    DESCRIPTION, MAKE, MODEL, ORIENTATION, SOFTWARE, DATE, ARTIST = 270, 271, 272, 274, 305, 306, 315
    XMP, RATING, COPYRIGHT, EXIF, GPS = 700, 18246, 33432, 34665, 34853
    EXPOSURE_TIME, F_NUMBER, ISO, EXPOSURE_INDEX, ISO_SPEED = 33434, 33437, 34855, 34866, 34867
    VERSION, DATE_TAKEN, SHUTTER_APEX, APERTURE_APEX, BIAS = 36864, 36867, 37377, 37378, 37380
    FOCAL_LENGTH, MAKER_NOTE, SUBSECONDS, COLOUR_SPACE, SERIAL, LENS = (
        37386,
        37500,
        37521,
        40961,
        42033,
        42036,
    )


_DESCRIPTIVE = {Tag.DESCRIPTION, Tag.MAKE, Tag.MODEL, Tag.DATE, Tag.ARTIST, Tag.RATING, Tag.COPYRIGHT}
_CREDITS = {Tag.ARTIST, Tag.COPYRIGHT}
_ALSO_IN_MAIN = {
    *(Tag.EXPOSURE_TIME, Tag.F_NUMBER, Tag.ISO, Tag.EXPOSURE_INDEX, Tag.ISO_SPEED, Tag.DATE_TAKEN),
    *(Tag.SHUTTER_APEX, Tag.APERTURE_APEX, Tag.BIAS, Tag.FOCAL_LENGTH),
}  # in TIFF/EP, and so in DNG
# These describe the stored pixels, or point into the file: components, compression, subject area, the maker's
# note, width, height, interoperability, subject location, colour filter pattern, gamma and padding.
_STALE_EXIF = {37121, 37122, 37396, Tag.MAKER_NOTE, 40962, 40963, 40965, 41492, 41730, 42240, 59932}
_STALE_XMP = re.compile(
    r"hdr-gain-map|HDRGainMap|pixeldatainfo|ns\.google\.com/photos/(?!1\.0/panorama/)"  # pictures appended
    r"|camera-raw|darktable|/xap/1\.0/mm/|/xmp/note/"  # settings that an editor would apply a second time
    r"|/(Orientation|Thumbnails|ICCProfile|ColorSpace|Pixel[XY]Dimension|Image(Width|Length)|format)$"
)
_IMPERSONAL_XMP = re.compile(r"/panorama/(?!.*(Date|Software))|/rights/|/dc/elements/1\.1/(creator|rights)$")
_LONGEST_VALUE = 8192  # bytes; all of EXIF must fit in 64 KB
_SRGB, _UNCALIBRATED = 1, 65535
_ISO_OVERFLOW = 65535  # the ISO tag has 16 bits; higher speeds are in other tags
_ABSURD = 1e9  # as a time in seconds, an f-number or an ISO speed; so is its inverse
_APEX_LIMIT = 40  # stops; cameras write huge values to mean "unknown"
_SATURATION = 78 / 0.65  # ISO 12232: 78 lux seconds at ISO 1, through a lens that passes 0.65
_ORIENTATIONS = {
    2: Orientation(flip_x=True),
    3: Orientation(flip_x=True, flip_y=True),
    4: Orientation(flip_y=True),
    5: Orientation(transpose=True),
    6: Orientation(transpose=True, flip_x=True),
    7: Orientation(transpose=True, flip_x=True, flip_y=True),
    8: Orientation(transpose=True, flip_y=True),
}


class Exposure(NamedTuple):
    """None stands for a tag that is missing or makes no sense, such as the f/0 of a manual lens."""

    time_s: float | None = None
    f_number: float | None = None
    iso: float | None = None
    bias_ev: float | None = None

    @property
    def clip_nits(self) -> float | None:
        """The luminance that just clips, if the camera's ISO is its saturation speed."""
        if self.time_s and self.f_number and self.iso:
            return _SATURATION * self.f_number**2 / (self.time_s * self.iso)
        return None


@dataclass(frozen=True)
class Tags:
    """EXIF's three directories and the XMP packet. `white_nits` is the luminance of radiance 1.0."""

    main: Directory = field(default_factory=dict)
    exif: Directory = field(default_factory=dict)
    gps: Directory = field(default_factory=dict)
    xmp: bytes = b""
    white_nits: float | None = None

    @classmethod
    def parse(cls, exif: bytes | mmap, xmp: bytes = b"") -> "Tags":
        """`exif` is an EXIF block or a whole TIFF file. What is damaged is left out."""
        while exif[:6] == b"Exif\0\0":
            exif = exif[6:]
        main = ifd.read(exif)
        own, gps = (ifd.read(exif, ifd.number(main, tag, 0)) for tag in (Tag.EXIF, Tag.GPS))
        packet = xmp or (main[Tag.XMP].data if Tag.XMP in main else b"")
        return cls(main, _only(main, _ALSO_IN_MAIN) | own, gps, packet)

    @property
    def orientation(self) -> Orientation:
        return _ORIENTATIONS.get(ifd.number(self.main, Tag.ORIENTATION), Orientation())  # type: ignore[call-overload]

    @property
    def exposure(self) -> Exposure:
        iso = self._positive(Tag.ISO)
        if iso in (None, _ISO_OVERFLOW):
            iso = self._positive(Tag.EXPOSURE_INDEX) or self._positive(Tag.ISO_SPEED) or iso
        shutter, aperture, bias = map(self._stops, (Tag.SHUTTER_APEX, Tag.APERTURE_APEX, Tag.BIAS))
        return Exposure(
            self._positive(Tag.EXPOSURE_TIME) or (None if shutter is None else 2**-shutter),
            self._positive(Tag.F_NUMBER) or (2 ** (aperture / 2) if aperture else None),
            iso,
            bias,
        )

    @property
    def captured_s(self) -> float | None:
        """Seconds since 1970 by the camera's clock, in whatever time zone that was."""
        fraction = re.match(r"[0-9]{0,9}", ifd.text(self.exif, Tag.SUBSECONDS))
        for date in (ifd.text(self.exif, Tag.DATE_TAKEN), ifd.text(self.main, Tag.DATE)):
            with suppress(ValueError, OverflowError):
                year, month, day, hour, minute, second = map(int, re.findall(r"[0-9]+", date)[:6])
                moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
                return moment.timestamp() + float(f"0.{fraction[0] if fraction else ''}")
        return None

    @property
    def camera(self) -> str:
        """Its make, model and serial number, as far as they are known."""
        parts = ifd.text(self.main, Tag.MAKE), ifd.text(self.main, Tag.MODEL), ifd.text(self.exif, Tag.SERIAL)
        return " ".join(filter(None, parts))

    @property
    def is_ours(self) -> bool:
        return ifd.text(self.main, Tag.SOFTWARE).startswith(SOFTWARE)

    def for_result(self, *, strip: bool, is_srgb: bool) -> "Tags":
        """What holds for an upright picture made from this one. `strip` leaves credits and projection."""
        main = _only(self.main, _CREDITS if strip else _DESCRIPTIVE)
        main |= {Tag.SOFTWARE: Entry.of(SOFTWARE), Tag.ORIENTATION: Entry.of(1)}
        exif = {} if strip else _only(self.exif, self.exif.keys() - _STALE_EXIF)
        exif.setdefault(Tag.VERSION, Entry(ifd.UNDEFINED, b"0232"))
        exif[Tag.COLOUR_SPACE] = Entry.of(_SRGB if is_srgb else _UNCALIBRATED)
        packet = xmp.filtered(
            self.xmp,
            lambda name: bool(_IMPERSONAL_XMP.search(name)) if strip else not _STALE_XMP.search(name),
        )
        return replace(
            self, main=main, exif=exif, gps={} if strip else _only(self.gps, set(self.gps)), xmp=packet
        )

    def exif_block(self) -> bytes:
        """As TIFF data; nothing if there are no tags."""
        return ifd.write(self.main, {Tag.EXIF: self.exif, Tag.GPS: self.gps}) if self.main else b""

    def _positive(self, tag: Tag) -> float | None:
        return number if 1 / _ABSURD < (number := ifd.number(self.exif, tag)) < _ABSURD else None

    def _stops(self, tag: Tag) -> float | None:
        return stops if abs(stops := ifd.number(self.exif, tag)) < _APEX_LIMIT else None


def _only(directory: Directory, tags: set[int] | set[Tag]) -> Directory:
    return {
        tag: entry for tag, entry in directory.items() if tag in tags and len(entry.data) <= _LONGEST_VALUE
    }
