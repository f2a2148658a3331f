"""JPEG, PNG and TIFF pictures, as upright sRGB codes of 8 or 16 bits."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageFile, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from hdrvideo.errors import HdrVideoError
from hdrvideo.media import names
from hdrvideo.media.frames import Orientation, check_size
from hdrvideo.media.stills import icc
from hdrvideo.paths import written_whole

# Pillow's classes are called directly, because Image.open has a size limit of its own, below ours.
_READERS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"\x89P": PngImagePlugin.PngImageFile,
    b"II": TiffImagePlugin.TiffImageFile,
    b"MM": TiffImagePlugin.TiffImageFile,
}
_EXIF_ORIENTATIONS = {
    2: Orientation(flip_x=True),
    3: Orientation(flip_x=True, flip_y=True),
    4: Orientation(flip_y=True),
    5: Orientation(transpose=True),
    6: Orientation(transpose=True, flip_x=True),
    7: Orientation(transpose=True, flip_x=True, flip_y=True),
    8: Orientation(transpose=True, flip_y=True),
}
DAMAGE = (
    OSError,
    SyntaxError,
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    struct.error,
)  # as Pillow reports it
_JPEG_QUALITY = 95


class Stored(NamedTuple):
    """A picture's codes as its file has them, what turns them upright, and what colours they stand for."""

    pixels: np.ndarray
    orientation: Orientation
    space: icc.Space


def read_picture(path: Path | str) -> np.ndarray:
    """Height x width x RGB, uint8 or uint16. Grey is repeated, and alpha is dropped."""
    stored = read_stored(Path(path), own_rgb=False)
    return stored.orientation.upright(stored.pixels)


def read_stored(path: Path, *, own_rgb: bool) -> Stored:
    """With `own_rgb`, codes are not converted to sRGB if a matrix can convert their light later.

    Converting mixes the channels and clips them, after which they follow no one response.
    """
    with open_picture(path) as picture:
        profile, orientation = picture.info.get("icc_profile"), _orientation(picture)
        space = icc.space_of(profile) if own_rgb else icc.SRGB
        profile = profile if space == icc.SRGB else None
        if _is_deep(picture):
            pixels = icc.srgb_from_deep(path, _read_deep(path), profile)
        else:
            pixels = np.array(icc.srgb_from_picture(path, picture, profile))
    return Stored(pixels, orientation, space)


def picture_size(path: Path) -> tuple[int, int]:
    """Upright width and height, from the header alone."""
    with open_picture(path) as picture:
        return _orientation(picture).size(*picture.size)


def write_picture(path: Path | str, pixels: np.ndarray) -> None:
    """Write uint8 sRGB, or uint16 to PNG or TIFF. The ending picks the format."""
    path = Path(path)
    names.check_output(path, overwrite=True, endings=names.PICTURE_ENDINGS)
    with written_whole(path) as draft:
        draft.write_bytes(encode_picture(names.ending(path), pixels))


def encode_picture(ending: str, pixels: np.ndarray) -> bytes:
    import cv2  # Pillow has no 16-bit RGB

    is_jpeg = ending in (".jpg", ".jpeg")
    if pixels.dtype not in ((np.uint8,) if is_jpeg else (np.uint8, np.uint16)) or pixels.shape[2:] != (3,):
        raise ValueError(f"{ending} cannot hold {pixels.dtype} pixels of shape {pixels.shape}")
    full_chroma = cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
    options = [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY, *full_chroma] if is_jpeg else []
    done, data = cv2.imencode(ending, cv2.cvtColor(pixels, cv2.COLOR_RGB2BGR), options)
    if not done:
        raise HdrVideoError(
            f"a {pixels.shape[1]}x{pixels.shape[0]} picture does not fit {ending}; write .png"
        )
    return data.tobytes()


@contextmanager
def open_picture(path: Path) -> Iterator[ImageFile.ImageFile]:
    """A picture whose header has been read and found within the limits."""
    with names.reading(path), path.open("rb") as file:
        if (reader := _READERS.get(file.read(2))) is None:
            raise HdrVideoError(f"cannot read {path}: it is not a JPEG, PNG or TIFF picture")
        file.seek(0)
        # Pillow grumbles about makers' odd tags. A lasting filter, as catch_warnings is not thread-safe.
        warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.TiffImagePlugin")
        try:
            picture = reader(file)
            check_size(path, *picture.size)
            yield picture
        except (*DAMAGE, Image.DecompressionBombError) as error:
            raise HdrVideoError(
                f"cannot read {path}: it is damaged, cut short, or not an 8- or 16-bit picture ({error})"
            ) from error


def _orientation(picture: ImageFile.ImageFile) -> Orientation:
    """What is left to do: both libraries turn a TIFF upright themselves."""
    if picture.format == "TIFF" or "exif" not in picture.info:
        return Orientation()
    try:
        return _EXIF_ORIENTATIONS.get(picture.getexif().get(ExifTags.Base.Orientation, 1), Orientation())
    except DAMAGE:
        return Orientation()


def _is_deep(picture: ImageFile.ImageFile) -> bool:
    if isinstance(picture, TiffImagePlugin.TiffImageFile):
        return max(picture.tag_v2.get(TiffImagePlugin.BITSPERSAMPLE, (1,))) > 8
    return picture.format == "PNG" and ";16" in str(picture.tile[0].args)


def _read_deep(path: Path) -> np.ndarray:
    import cv2

    from hdrvideo.media.opencv import opencv_silenced

    flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    pixels = None
    with opencv_silenced(), suppress(cv2.error):
        pixels = cv2.imdecode(np.fromfile(path, np.uint8), flags)
    if pixels is None or pixels.dtype != np.uint16:
        raise ValueError("its pixels do not decode to whole numbers")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB, pixels)
