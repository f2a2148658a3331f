"""HEIC files, whose pixels libheif decodes, crops and turns upright."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pi_heif

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.frames import Orientation, check_size
from hdrvideo.media.stills.heif_picture import Picture
from hdrvideo.media.stills.light import straight
from hdrvideo.media.stills.still import Header, Still


def header(path: Path) -> Header:
    picture = Picture(path)
    if (kind := picture.tile(picture.item).kind) not in (b"hvc1", b"iden", b"iovl"):
        raise HdrVideoError(
            f"cannot read {path}: it is HEIF coded as {kind.decode('latin-1')!r}, not HEVC; save it as TIFF"
        )
    width, height = _opened(path).size
    check_size(path, width, height)
    return replace(picture.header(), width=width, height=height, orientation=Orientation())


def read(header: Header) -> Still:
    image = _opened(header.path)
    samples = _samples(image, image.info["bit_depth"])
    return Still.of(header, straight(samples) if image.premultiplied_alpha else samples)


def read_gain_map(header: Header) -> np.ndarray:
    assert header.gain_map
    picture = Picture(header.path)
    codes = Still.of(header, _samples(_opened(header.path).get_aux_image(header.gain_map.place), 8)).pixels
    is_turned = any(kind in (b"irot", b"imir") for kind, _ in picture.items[header.gain_map.place].properties)
    return codes if is_turned else picture.header().orientation.upright(codes)


def _opened(path: Path) -> Any:
    file = pi_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    return file[file.primary_index]


def _samples(image: Any, bits: int) -> np.ndarray:
    """At full scale. The library would only shift them, which leaves white below 65535."""
    samples = np.array(image)[:, : image.size[0]]
    if samples.dtype == np.uint8:
        return samples
    return np.rint(np.linspace(0, 65535, 2**bits)).astype(np.uint16)[samples]
