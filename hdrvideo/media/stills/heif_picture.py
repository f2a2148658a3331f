"""What the items of a HEIC or AVIF file say about its picture."""

import struct
from dataclasses import replace
from pathlib import Path

from hdrvideo.colour.signals import HDR_TRANSFERS, SRGB, ColourSpace
from hdrvideo.media import cicp
from hdrvideo.media.frames import Orientation, check_size
from hdrvideo.media.stills import gain_map, heif, icc
from hdrvideo.media.stills.gain_map import GainMap
from hdrvideo.media.stills.still import Header
from hdrvideo.media.stills.tags import Tags

XMP_TYPE = b"application/rdf+xml"


class Picture:
    """The primary item, which may be a grid of tiles, with the items that go with it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.items, self.number = heif.read(path.read_bytes())
        if self.items[self.number].kind == b"tmap":  # the result of a gain map, whose base comes first
            self.number = self.items[self.number].references[b"dimg"][0]
        self.item = self.items[self.number]
        for item in self.items.values():
            if item.get(b"ispe"):
                check_size(path, *size_of(item))

    def header(self) -> Header:
        exif = next((item.data for item in self.attached(self.number, b"cdsc") if item.kind == b"Exif"), b"")
        tags = Tags.parse(exif[4 + int.from_bytes(exif[:4]) :], next(iter(self._packets(self.number)), b""))
        colour, profile = self._colour(self.item)
        orientation = self.orientation()
        width, height = orientation.size(*self.crop()[2:])
        return Header(
            path=self.path,
            width=width,
            height=height,
            orientation=orientation,
            colour=colour,
            profile=profile,
            tags=tags,
            gain_map=self._iso_gain_map(tags) or self._apple_gain_map(tags),
            peak_nits=int.from_bytes(self.get(self.item, b"clli")[:2]) or None,
        )

    def tile(self, item: heif.Item) -> heif.Item:
        """A grid's first tile, or else the item itself."""
        return self.items[item.references[b"dimg"][0]] if item.kind == b"grid" else item

    def get(self, item: heif.Item, kind: bytes, start: bytes = b"") -> bytes:
        """A property, which some writers give only to a grid's tiles."""
        return item.get(kind, start) or self.tile(item).get(kind, start)

    def attached(self, number: int, reference: bytes) -> list[heif.Item]:
        return [item for item in self.items.values() if number in item.references.get(reference, ())]

    def crop(self) -> tuple[int, int, int, int]:
        """Left, top, width and height of the clean aperture, whose centre is given from the picture's."""
        full_width, full_height = size_of(self.item)
        if not (aperture := self.item.get(b"clap")):
            return 0, 0, full_width, full_height
        words = struct.unpack(">8i", aperture)
        width, height, x, y = (top / bottom for top, bottom in zip(words[::2], words[1::2], strict=True))
        left, top = int(x + (full_width - width) / 2), int(y + (full_height - height) / 2)
        if not (
            left >= 0 and top >= 0 and 1 <= width <= full_width - left and 1 <= height <= full_height - top
        ):
            return 0, 0, full_width, full_height
        return left, top, int(width), int(height)

    def orientation(self) -> Orientation:
        """The EXIF tag only repeats these properties."""
        transpose = flip_x = flip_y = False
        for kind, body in self.item.properties:
            for _ in range(body[0] & 3 if kind == b"irot" else 0):  # quarter turns anticlockwise
                transpose, flip_x, flip_y = not transpose, flip_y, not flip_x
            if kind == b"imir":
                flip_x, flip_y = (not flip_x, flip_y) if body[0] & 1 else (flip_x, not flip_y)
        return Orientation(transpose, flip_x, flip_y)

    def _colour(self, item: heif.Item) -> tuple[ColourSpace, bytes | None]:
        """With the ICC profile, unless the code points say HDR."""
        codes = self.get(item, b"colr", b"nclx")
        colour = cicp.picture_colour(*struct.unpack_from(">2H", codes)) if codes else SRGB
        profile = self.get(item, b"colr", b"prof") or self.get(item, b"colr", b"rICC")
        return colour, None if colour.transfer in HDR_TRANSFERS else profile or None

    def _packets(self, number: int) -> list[bytes]:
        return [item.data for item in self.attached(number, b"cdsc") if item.content_type == XMP_TYPE]

    def _iso_gain_map(self, tags: Tags) -> GainMap | None:
        for item in self.attached(self.number, b"dimg"):
            if item.kind == b"tmap" and (found := gain_map.from_any(self.path, [item.data[1:]], [], tags)):
                colour, profile = self._colour(item)
                colour = space.colour if profile and (space := icc.space_of(profile)) else colour
                primaries = None if found.in_base_space else colour.primaries
                return replace(found, place=item.references[b"dimg"][1], primaries=primaries)
        return None

    def _apple_gain_map(self, tags: Tags) -> GainMap | None:
        for number, item in self.items.items():
            if self.number in item.references.get(b"auxl", ()) and gain_map.APPLE_TYPE in item.get(b"auxC"):
                found = gain_map.from_any(self.path, [], self._packets(number) or [b""], tags, is_apple=True)
                return found and replace(found, place=number)
        return None


def size_of(item: heif.Item) -> tuple[int, int]:
    return struct.unpack_from(">2I", item.get(b"ispe"), 4)
