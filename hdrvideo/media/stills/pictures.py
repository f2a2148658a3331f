"""Pictures as plain arrays of sRGB code values, in one call each."""

from pathlib import Path

import numpy as np

from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.stills import formats
from hdrvideo.media.stills.reader import read_still
from hdrvideo.media.stills.still import Options
from hdrvideo.media.stills.tags import Tags
from hdrvideo.paths import written_whole


def read_picture(path: Path | str) -> np.ndarray:
    """Height x width x RGB, upright, of uint8 or uint16. Grey is repeated, and alpha is dropped."""
    still = read_still(Path(path), srgb=True)
    return still.orientation.upright(still.pixels)


def write_picture(path: Path | str, pixels: np.ndarray) -> None:
    """Write uint8 sRGB, or uint16 to PNG or TIFF. The ending picks the format."""
    path = Path(path)
    names.check_output(path, overwrite=True, endings=names.PICTURE_ENDINGS)
    with written_whole(path) as draft:
        draft.write_bytes(encode_picture(names.ending(path), pixels))


def encode_picture(ending: str, pixels: np.ndarray) -> bytes:
    format, bits = formats.BY_ENDING[ending], 8 * pixels.itemsize
    if pixels.dtype.kind != "u" or bits not in format.bits or pixels.shape[2:] != (3,):
        raise ValueError(f"{ending} cannot hold {pixels.dtype} pixels of shape {pixels.shape}")
    return format.module.encode(Frame(pixels), Tags(), Options(bits))
