"""Pillow and OpenCV as the format modules use them."""

import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeVar

import numpy as np

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.frames import check_size, opencv_silenced
from hdrvideo.media.stills import icc
from hdrvideo.media.stills.still import Header, Still

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile

Opened = TypeVar("Opened", bound="ImageFile")

# How the libraries, and the parsers here, report a damaged file.
DAMAGE = (
    *(OSError, EOFError, SyntaxError, RuntimeError, ValueError, TypeError, LookupError, ArithmeticError),
    *(struct.error, zlib.error),
)


@contextmanager
def mapped(path: Path) -> Iterator[mmap]:
    """The file's bytes, read only where they are looked at."""
    with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as data:
        yield data


@contextmanager
def pillow_opened(reader: type[Opened], path: Path, file: IO[bytes] | None = None) -> Iterator[Opened]:
    """Pillow's classes are called directly, because Image.open has a size limit of its own, below ours."""
    from PIL import Image

    # Pillow warns of makers' odd tags. A lasting filter, as catch_warnings is not thread-safe.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")
    with file or path.open("rb") as stream:
        try:
            picture = reader(stream)
            check_size(path, *picture.size)
            yield picture
        except Image.DecompressionBombError as error:
            raise ValueError(error) from error


def pillow_read(reader: "type[ImageFile]", header: Header) -> Still:
    """An 8-bit picture of any mode. A profile that is still in the header converts it to sRGB."""
    with pillow_opened(reader, header.path) as opened:
        mode = {"1": "L", "L": "L", "LA": "L", "CMYK": "CMYK"}.get(opened.mode, "RGB")
        alpha = np.array(opened.convert("RGBA").getchannel("A")) if opened.has_transparency_data else None
        opened.info.pop("transparency", None)
        picture = opened if opened.mode == mode else opened.convert(mode)
        picture.load()
        if header.profile and (converted := icc.to_srgb(picture, header.profile)):
            picture, header = converted, replace(header, profile=None)
        pixels = np.array(picture if picture.mode == "RGB" else picture.convert("RGB"))
    return Still(**vars(header), pixels=pixels, alpha=alpha)


def opencv_decode(data: bytes) -> np.ndarray:
    """Grey, RGB or RGBA samples of more than 8 bits, which Pillow cannot hold."""
    import cv2

    samples = None
    with opencv_silenced(), suppress(cv2.error):
        samples = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if samples is None:
        raise ValueError("OpenCV cannot decode it")
    return _red_and_blue_swapped(samples) if samples.shape[2:] >= (3,) else samples


def opencv_encode(ending: str, frame: Frame, options: Sequence[int] = ()) -> bytes:
    import cv2

    samples = frame.pixels if frame.alpha is None else np.dstack([frame.pixels, frame.alpha])
    done = False
    with opencv_silenced(), suppress(cv2.error):
        done, data = cv2.imencode(ending, _red_and_blue_swapped(samples), options)
    if not done:
        raise too_large(ending, frame)
    return data.tobytes()


def too_large(ending: str, frame: Frame) -> HdrVideoError:
    height, width, _ = frame.pixels.shape
    return HdrVideoError(f"a {width}x{height} picture does not fit {ending}; write .png")


def _red_and_blue_swapped(samples: np.ndarray) -> np.ndarray:
    import cv2

    if samples.dtype not in (np.uint8, np.uint16):
        samples = samples.astype(np.float32, copy=False)
    return cv2.cvtColor(samples, cv2.COLOR_BGR2RGB if samples.shape[2] == 3 else cv2.COLOR_BGRA2RGBA)
