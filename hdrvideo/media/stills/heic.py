"""HEIC files, whose pixels libheif decodes, crops and turns upright."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pi_heif

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.frames import Orientation, check_size
from hdrvideo.media.stills import heif
from hdrvideo.media.stills.heif_picture import Picture
from hdrvideo.media.stills.light import straight
from hdrvideo.media.stills.still import Header, Still, rgb_of


def header(path: Path) -> Header:
    picture = Picture(path)
    if (kind := picture.tile(picture.item).kind) not in (b"hvc1", b"iden", b"iovl"):
        raise HdrVideoError(
            f"cannot read {path}: it is HEIF coded as {kind.decode('latin-1')!r}, not HEVC; save it as TIFF"
        )
    width, height = _opened(path.read_bytes()).size
    check_size(path, width, height)
    return replace(picture.header(), width=width, height=height, orientation=Orientation())


def read(header: Header) -> Still:
    image = _opened(header.path.read_bytes())
    samples = _samples(image)
    return Still.of(header, straight(samples) if image.premultiplied_alpha else samples)


def read_gain_map(header: Header) -> np.ndarray:
    """As a file of its own, since pi-heif offers only some auxiliary pictures, and no hidden ones."""
    assert header.gain_map
    picture = Picture(header.path)
    item = picture.items[header.gain_map.place]
    tiles = [replace(picture.items[number], references={}) for number in item.references.get(b"dimg", ())]
    alone = replace(
        item,
        properties=[entry for entry in item.properties if entry[0] != b"auxC"],
        references={b"dimg": list(range(2, 2 + len(tiles)))} if tiles else {},
    )
    codes = rgb_of(_samples(_opened(heif.write([b"heic", b"mif1"], [alone, *tiles]))))
    is_turned = item.get(b"irot") or item.get(b"imir")
    return codes if is_turned else picture.orientation().upright(codes)


def _opened(data: bytes) -> Any:
    file = pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    return file[file.primary_index]


def _samples(image: Any) -> np.ndarray:
    """At full scale. The library would only shift them, which leaves white below 65535."""
    samples = np.array(image)[:, : image.size[0]]
    if samples.dtype == np.uint8:
        return samples
    return np.rint(np.linspace(0, 65535, 2 ** image.info["bit_depth"])).astype(np.uint16)[samples]
