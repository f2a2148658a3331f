"""WebP files."""

from pathlib import Path

from PIL.WebPImagePlugin import WebPImageFile

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.frames import check_size
from hdrvideo.media.stills.decoders import mapped, pillow_opened, pillow_read
from hdrvideo.media.stills.still import Header, Still
from hdrvideo.media.stills.tags import Tags


def header(path: Path) -> Header:
    with mapped(path) as data:
        check_size(path, *_size(data[12:16], data[20:30]))  # Pillow sets memory aside as it opens the file
    with pillow_opened(WebPImageFile, path) as picture:
        if getattr(picture, "is_animated", False):
            raise HdrVideoError(f"cannot read {path}: it is an animated WebP; save its frames as pictures")
        tags = Tags.parse(picture.info.get("exif", b""), picture.info.get("xmp", b""))
        width, height = tags.orientation.size(*picture.size)
        profile = picture.info.get("icc_profile")
    return Header(
        path=path, width=width, height=height, orientation=tags.orientation, profile=profile, tags=tags
    )


def read(header: Header) -> Still:
    return pillow_read(WebPImageFile, header)


def _size(kind: bytes, start: bytes) -> tuple[int, int]:
    """From the first chunk, which is the extended header, a lossless picture or a lossy one."""
    bits = int.from_bytes(start, "little")
    if kind == b"VP8X":
        return (bits >> 32 & 0xFFFFFF) + 1, (bits >> 56) + 1
    if kind == b"VP8L":
        return (bits >> 8 & 0x3FFF) + 1, (bits >> 22 & 0x3FFF) + 1
    return bits >> 48 & 0x3FFF, bits >> 64 & 0x3FFF
