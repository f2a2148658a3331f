"""TIFF's image file directories, in which EXIF and most raw files keep their tags too.

Pillow guesses the type of each tag that it writes, and loses text that is not ASCII. This keeps both.
"""

import math
import struct
from collections.abc import Container, Mapping
from contextlib import suppress
from mmap import mmap
from typing import NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL = 1, 2, 3, 4, 5, 7, 10
_WORDS = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4", 11: "f4",
    12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", 129: "u1",
}  # fmt: skip
_PAIRS = (RATIONAL, SIGNED_RATIONAL)
_MAX_ENTRIES = 4096  # cameras write a few hundred at most
_MAX_BYTES = 16 << 20  # of one directory's values, since damaged entries can all point at the whole file


class Entry(NamedTuple):
    """A tag's value, little-endian whatever its file was."""

    type: int
    data: bytes

    @classmethod
    def of(cls, value: str | float, type: int = SHORT) -> "Entry":
        if isinstance(value, str):
            return cls(ASCII, value.encode() + b"\0")
        if type in _PAIRS:
            scale = 10 ** max(8 - len(str(int(value))), 0)
            return cls(type, struct.pack("<2i", round(value * scale), scale))
        return cls(type, np.array(value, "<" + _WORDS[type]).tobytes())

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.data) // _size(self.type)

    @property
    def numbers(self) -> list[float]:
        words = np.frombuffer(self.data, "<" + _WORDS[self.type]).tolist()
        if self.type not in _PAIRS:
            return words
        return [
            top / bottom if bottom else math.nan for top, bottom in zip(words[::2], words[1::2], strict=True)
        ]


Directory = dict[int, Entry]


def number(directory: Mapping[int, Entry], tag: int, default: float = math.nan) -> float:
    entry = directory.get(tag)
    return Entry(entry.type, entry.data[: _size(entry.type)]).numbers[0] if entry else default


def text(directory: Mapping[int, Entry], tag: int) -> str:
    return (
        directory[tag].data.partition(b"\0")[0].decode(errors="replace").strip() if tag in directory else ""
    )


def read(
    data: bytes | mmap, offset: float | None = None, order: str | None = None, essential: Container[int] = ()
) -> Directory:
    """The directory at `offset`, or else the first. What is damaged is left out.

    `order` is "<" or ">", for data that does not begin with a TIFF header. An `essential` tag that is cut
    short raises EOFError.
    """
    directory: Directory = {}
    with suppress(struct.error, KeyError, ValueError, OverflowError):
        order = order or {b"II": "<", b"MM": ">"}[data[:2]]
        is_big = data[2:4] in (b"+\0", b"\0+")
        tally, pointer = (struct.Struct(order + code) for code in ("QQ" if is_big else "HI"))
        layout = struct.Struct(order + ("HHQ8s" if is_big else "HHI4s"))
        start = pointer.unpack_from(data, pointer.size)[0] if offset is None else int(offset)
        room = _MAX_BYTES
        for index in range(min(tally.unpack_from(data, start)[0], _MAX_ENTRIES) if start > 0 else 0):
            tag, type, count, value = layout.unpack_from(data, start + tally.size + index * layout.size)
            if type not in _WORDS or not 0 < (size := count * _size(type)) <= room:
                continue
            if size > pointer.size:
                (at,) = pointer.unpack(value)
                value, room = data[at : at + size], room - size
            if len(value) >= size:
                words = np.frombuffer(value[:size], order + _WORDS[type])
                directory[tag] = Entry(type, words.astype("<" + _WORDS[type]).tobytes())
            elif tag in essential:
                raise EOFError(f"tag {tag} is cut short")
    return directory


def write(directory: Directory, children: Mapping[int, Directory], start: bytes = b"II*\0\0\0\0\0") -> bytes:
    """The little-endian TIFF data `start`, with `directory` as its first. `children` go by their tags."""
    data = bytearray(start)
    pointers = {tag: Entry.of(_append(data, child), LONG) for tag, child in children.items() if child}
    struct.pack_into("<I", data, 4, _append(data, directory | pointers))
    return bytes(data)


def _append(data: bytearray, directory: Directory) -> int:
    data += bytes(len(data) % 2)
    start, values = len(data), bytearray()
    values_at = start + 2 + 12 * len(directory) + 4
    data += struct.pack("<H", len(directory))
    for tag, entry in sorted(directory.items()):
        value = entry.data
        if len(value) > 4:
            value = struct.pack("<I", values_at + len(values))
            values += entry.data + bytes(len(entry.data) % 2)
        data += struct.pack("<HHI4s", tag, entry.type, entry.count, value)
    data += bytes(4) + values
    return start


def _size(type: int) -> int:
    return int(_WORDS[type][1]) * (2 if type in _PAIRS else 1)
