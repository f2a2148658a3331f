"""The boxes that MP4 and QuickTime files are made of (ISO/IEC 14496-12), for what FFmpeg will not write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_FIELD_BYTES = {b"stsd": 8, b"meta": 4}  # before the boxes that these contain
_SAMPLE_ENTRY_FIELD_BYTES = 78  # of a video track


class Box:
    """Its contents are `fields` and then `children`. A box that was read is all fields until it is opened."""

    def __init__(self, kind: bytes, fields: bytes = b"", *children: "Box") -> None:
        self.kind, self.fields, self.children = kind, fields, list(children)

    def __bytes__(self) -> bytes:
        body = self.fields + b"".join(map(bytes, self.children))
        return (len(body) + 8).to_bytes(4) + self.kind + body

    def opened(self, field_bytes: int | None = None) -> list["Box"]:
        length = _FIELD_BYTES.get(self.kind, 0) if field_bytes is None else field_bytes
        self.children += parse(self.fields[length:])
        self.fields = self.fields[:length]
        return self.children

    def all(self, kind: bytes) -> list["Box"]:
        return [child for child in self.opened() if child.kind == kind]

    def find(self, *route: bytes) -> "Box":
        return self.all(route[0])[0].find(*route[1:]) if route else self


def parse(data: bytes) -> list[Box]:
    boxes = []
    while len(data) >= 8:
        size = max(int.from_bytes(data[:4]), 8)
        boxes.append(Box(data[4:8], data[8:size]))
        data = data[size:]
    return boxes


def describe_video(moov: Box, added: list[Box]) -> None:
    """Put boxes in the first track's sample entry, in place of any of their kinds."""
    entry = moov.find(b"trak", b"mdia", b"minf", b"stbl", b"stsd").opened()[0]
    kinds = {box.kind for box in added}
    entry.children = [box for box in entry.opened(_SAMPLE_ENTRY_FIELD_BYTES) if box.kind not in kinds] + added


@contextmanager
def editing_index(path: Path) -> Iterator[Box]:
    """The file's `moov`, which is written back in its place. It must lose more bytes than it gains."""
    with path.open("r+b") as file:
        while (header := file.read(8))[4:] != b"moov":  # only `ftyp` comes before it
            file.seek(int.from_bytes(header[:4]) - 8, 1)
        size = int.from_bytes(header[:4])
        moov = Box(b"moov", file.read(size - 8))
        yield moov
        index = bytes(moov)
        padding = Box(b"free", bytes(size - len(index) - 8))
        file.seek(-size, 1)
        file.write(index + bytes(padding))
