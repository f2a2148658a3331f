"""The HEIF container of ISO/IEC 23008-12, which HEIC and AVIF share: items with properties and references."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

_ESSENTIAL = (b"av1C", b"hvcC", b"irot", b"imir", b"clap")  # properties that a reader must understand
_MAX_ITEMS = 65_536  # the tiles of the largest grid


@dataclass(eq=False)
class Item:
    """A picture, a tile of one, or a block of metadata. `references` are to other items' numbers."""

    kind: bytes = b""
    extents: list[bytes | memoryview] = field(default_factory=list)
    properties: list[tuple[bytes, bytes]] = field(default_factory=list)
    references: dict[bytes, list[int]] = field(default_factory=dict)
    content_type: bytes = b""

    @property
    def data(self) -> bytes:
        return b"".join(self.extents)

    def get(self, kind: bytes, start: bytes = b"") -> bytes:
        """The first such property that begins with `start`, without that; nothing if there is none."""
        bodies = (body for name, body in self.properties if name == kind and body.startswith(start))
        return next(bodies, start).removeprefix(start)


class _Fields:
    """Reads a box's big-endian fields in turn."""

    def __init__(self, body: memoryview) -> None:
        self.rest = body
        self.version, self.flags = self.number(1), self.number(3)

    def take(self, size: int) -> bytes:
        if size > len(self.rest):
            raise ValueError("a box ends early")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return bytes(taken)

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))


def read(data: bytes) -> tuple[dict[int, Item], int]:
    """The items by number, and the number of the primary one."""
    file = memoryview(data)
    meta = dict(_boxes(_Fields(next(body for kind, body in _boxes(file, b"meta") if kind == b"meta")).rest))
    items = {}
    listing = _Fields(meta[b"iinf"])
    listing.take(4 if listing.version else 2)
    for _, body in _boxes(listing.rest):
        entry = _Fields(body)
        number, _, kind = entry.number(4 if entry.version > 2 else 2), entry.take(2), entry.take(4)
        _, content_type, *_ = (*bytes(entry.rest).split(b"\0"), b"")
        if not kind.isascii() or (kind == b"mime" and not content_type.isascii()):  # pi-heif would crash
            raise ValueError("an item's type is not text")
        items[number] = Item(kind, content_type=content_type)
    if len(items) > _MAX_ITEMS:
        raise ValueError("too many items")
    _locate(items, _Fields(meta[b"iloc"]), file, meta.get(b"idat", file[:0]))
    _associate(items, list(_boxes(meta[b"iprp"])))
    if b"iref" in meta:
        references = _Fields(meta[b"iref"])
        word = "I" if references.version else "H"
        for kind, body in _boxes(references.rest):
            source, count = struct.unpack_from(f">{word}H", body)
            targets = struct.unpack_from(f">{word}H{count}{word}", body)[2:]
            items.get(source, Item()).references.setdefault(kind, []).extend(targets)
    primary = _Fields(meta[b"pitm"])
    return items, primary.number(4 if primary.version else 2)


def write(brands: Sequence[bytes], items: Sequence[Item]) -> bytes:
    """The items are numbered from 1, and the first is the primary one."""
    numbered, count = list(enumerate(items, 1)), struct.pack(">H", len(items))
    properties = list(dict.fromkeys(entry for item in items for entry in item.properties))
    listing, references, associations = b"", b"", b""
    for number, item in numbered:
        name = b"\0" + (item.content_type and item.content_type + b"\0")
        listing += _box(b"infe", b"\2\0\0\0", struct.pack(">HH4s", number, 0, item.kind), name)
        for kind, targets in item.references.items():
            references += _box(kind, struct.pack(f">HH{len(targets)}H", number, len(targets), *targets))
        indices = [properties.index(entry) + 1 + 0x80 * (entry[0] in _ESSENTIAL) for entry in item.properties]
        associations += struct.pack(">HB", number, len(indices)) + bytes(indices)

    def head(offset: int) -> bytes:
        places = b""
        for number, item in numbered:
            places += struct.pack(">3H2I", number, 0, 1, offset, len(item.data))
            offset += len(item.data)
        return _box(b"ftyp", brands[0], bytes(4), *brands) + _box(
            b"meta",
            bytes(4),
            _box(b"hdlr", bytes(8), b"pict", bytes(13)),
            _box(b"pitm", bytes(4), b"\0\1"),
            _box(b"iloc", bytes(4), b"\x44\0", count, places),
            _box(b"iinf", bytes(4), count, listing),
            references and _box(b"iref", bytes(4), references),
            _box(
                b"iprp",
                _box(b"ipco", *(_box(*entry) for entry in properties)),
                _box(b"ipma", bytes(6), count, associations),
            ),
        )

    return head(len(head(0)) + 8) + _box(b"mdat", *(item.data for item in items))


def _box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def _boxes(data: memoryview, wanted: bytes = b"") -> Iterator[tuple[bytes, memoryview]]:
    while len(data) >= 8:
        (size, kind), start = struct.unpack_from(">I4s", data), 8
        if size == 1:
            (size,), start = struct.unpack_from(">Q", data, 8), 16
        if not start <= (size := size or len(data)) <= len(data):
            raise ValueError(f"the box {kind!r} does not fit")
        yield kind, data[start:size]
        data = data[size:]
    if wanted:
        raise ValueError(f"there is no box {wanted!r}")


def _locate(items: dict[int, Item], places: _Fields, file: memoryview, inline: memoryview) -> None:
    offset_size, length_size = divmod(places.number(1), 16)
    base_size, index_size = divmod(places.number(1), 16)
    number_size = 4 if places.version > 1 else 2
    for _ in range(places.number(number_size)):
        item = items.get(places.number(number_size), Item())
        source = inline if places.version and places.number(2) & 15 == 1 else file
        _, base, count = places.take(2), places.number(base_size), places.number(2)
        room = len(source)
        for _ in range(count if offset_size + length_size else min(count, 1)):
            places.take(index_size if places.version else 0)
            start = base + places.number(offset_size)
            length = places.number(length_size) or len(source) - start
            if not 0 <= length <= min(len(source) - start, room):
                raise ValueError("an item lies outside the file")
            item.extents.append(source[start : start + length])
            room -= length


def _associate(items: dict[int, Item], boxes: list[tuple[bytes, memoryview]]) -> None:
    properties = [(kind, bytes(body)) for kind, body in _boxes(dict(boxes)[b"ipco"])]
    for table in (_Fields(body) for kind, body in boxes if kind == b"ipma"):
        for _ in range(table.number(4)):
            item = items.get(table.number(4 if table.version else 2), Item())
            for _ in range(table.number(1)):
                if index := table.number(2) & 0x7FFF if table.flags & 1 else table.number(1) & 0x7F:
                    item.properties.append(properties[index - 1])
