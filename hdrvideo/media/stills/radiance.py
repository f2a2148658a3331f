"""HDR pictures as plain arrays of float32 linear Rec.709, in one call each."""

from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709
from hdrvideo.colour.signals import LINEAR
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.stills import formats
from hdrvideo.media.stills.light import sanitised, with_primaries
from hdrvideo.media.stills.reader import hdr_colour, hdr_light, read_still
from hdrvideo.media.stills.still import Options
from hdrvideo.media.stills.tags import Tags
from hdrvideo.paths import written_whole


def read_radiance(path: Path | str) -> np.ndarray:
    """Height x width x RGB, from a radiance file, float TIFF, raw file, PQ or HLG picture or gain-map photo.

    NaN and negative values become 0, and infinity the largest finite value.
    """
    still = read_still(Path(path))
    if not (still.is_hdr or still.is_raw or still.gain_map):
        raise HdrVideoError(
            f"cannot read {path}: it is an SDR picture, not radiance; `expand` makes HDR of one"
        )
    return still.orientation.upright(with_primaries(hdr_light(still), hdr_colour(still).primaries, REC709))


def write_radiance(path: Path | str, pixels: np.ndarray) -> None:
    """The ending picks the format. EXR and PFM hold float32 exactly; .hdr has an 8-bit mantissa."""
    path = Path(path)
    names.check_output(path, overwrite=True, endings=names.RADIANCE_ENDINGS)
    with written_whole(path) as draft:
        draft.write_bytes(encode_radiance(names.ending(path), pixels))


def encode_radiance(ending: str, pixels: np.ndarray) -> bytes:
    if pixels.ndim != 3 or pixels.shape[2] != 3 or not pixels.size:
        raise ValueError(f"radiance must be height x width x 3, not {pixels.shape}")
    return formats.BY_ENDING[ending].module.encode(
        Frame(sanitised(pixels), colour=LINEAR), Tags(), Options(32)
    )
