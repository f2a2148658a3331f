"""One record for each still format.

A format's module is imported only when it is needed. It has these functions:

    header(path) -> Header
    read(header) -> Still
    encode(frame, tags, options) -> bytes, if the format has `bits`
    read_gain_map(header) -> uint8 or uint16 codes, if a header can have a gain map
    preview(header, side) -> uint8 RGB as stored, if that is quicker than `read`
"""

import importlib
import re
from dataclasses import dataclass
from types import ModuleType


@dataclass(frozen=True)
class Format:
    name: str
    module_name: str
    signature: bytes  # a regular expression for the start of the file
    endings: tuple[str, ...]
    is_radiance: bool = False
    bits: tuple[int, ...] = ()  # that can be written, the default first
    holds_alpha: bool = False
    holds_pq: bool = False  # and HLG
    holds_gain_map: bool = False
    holds_pixel_aspect: bool = False
    codecs: tuple[str, ...] = ()  # to choose from, the default first

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"{__package__}.{self.module_name}")


_HEIF = rb"....ftyp(?!avis|msf1|hev.)(....){0,9}"  # any of its brands, unless it is a sequence: a video
TIFF = Format("TIFF", "tiff", rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff"), bits=(8, 16), holds_alpha=True)
RAW = Format(
    "camera raw",
    "raw",
    rb"II\*\0....CR|....ftypcrx |II....HEAPCCDR|FUJIFILM|IIR[OS]|MMOR|IIU\0|\0MRM|FOVb",  # the rest are TIFFs
    (
        *(".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".srf", ".raf", ".orf", ".rw2"),
        *(".rwl", ".pef", ".srw", ".3fr", ".fff", ".iiq", ".mos", ".mef", ".mrw", ".erf", ".kdc", ".dcr"),
        ".x3f",
    ),
)
FORMATS = (  # the first whose signature matches is the one
    Format("PNG", "png", rb"\x89PNG", (".png",), bits=(8, 16), holds_alpha=True, holds_pq=True),
    Format("JPEG", "jpeg", rb"\xff\xd8", (".jpg", ".jpeg"), bits=(8,), holds_gain_map=True),
    RAW,
    TIFF,
    Format(
        "AVIF",
        "avif",
        _HEIF + rb"avif",
        (".avif",),
        bits=(8, 10),
        holds_alpha=True,
        holds_pq=True,
    ),
    Format("HEIC", "heic", _HEIF + rb"(hei.|mif.|miaf)", (".heic", ".heif", ".hif")),
    Format("WebP", "webp", rb"RIFF....WEBP", (".webp",)),
    Format(
        "OpenEXR",
        "exr",
        rb"v/1\x01",
        (".exr",),
        is_radiance=True,
        bits=(32, 16),
        holds_alpha=True,
        holds_pixel_aspect=True,
        codecs=("zip", "piz", "none"),
    ),
    Format("Radiance", "rgbe", rb"#\?", (".hdr",), is_radiance=True, bits=(32,)),
    Format("PFM", "pfm", rb"P[Ff]", (".pfm",), is_radiance=True, bits=(32,)),
)
BY_ENDING = {ending: format for format in FORMATS for ending in format.endings}


def by_signature(start: bytes) -> Format | None:
    return next((format for format in FORMATS if re.match(format.signature, start, re.DOTALL)), None)
