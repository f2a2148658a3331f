"""Radiance files: OpenEXR, Radiance .hdr and PFM, as float32 linear Rec.709."""

import importlib
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numpy as np

from hdrvideo.colour.primaries import REC709, Primaries, conversion
from hdrvideo.errors import HdrVideoError
from hdrvideo.media import names
from hdrvideo.paths import written_whole

_LARGEST = np.finfo(np.float32).max


def read_radiance(path: Path | str) -> np.ndarray:
    """Height x width x RGB. NaN and negative values become 0, and infinity the largest finite value."""
    path = Path(path)
    with names.reading(path), np.errstate(all="ignore"):
        pixels, primaries = _format_of(path).read(path)
        pixels = mended(pixels)
        if np.any(primaries) and not np.allclose(primaries, REC709, atol=1e-3):  # ImageMagick writes zeros
            pixels = mended(pixels @ _rec709_from(path, primaries).T)
        return pixels


def radiance_size(path: Path) -> tuple[int, int]:
    """Width and height, from the header alone."""
    with names.reading(path):
        return _format_of(path).size(path)


def write_radiance(path: Path | str, pixels: np.ndarray) -> None:
    """The ending picks the format. EXR and PFM hold float32 exactly; .hdr has an 8-bit mantissa."""
    path = Path(path)
    names.check_output(path, overwrite=True, endings=names.RADIANCE_ENDINGS)
    with written_whole(path) as draft:
        draft.write_bytes(encode_radiance(names.ending(path), pixels))


def encode_radiance(ending: str, pixels: np.ndarray) -> bytes:
    if pixels.ndim != 3 or pixels.shape[2] != 3 or not pixels.size:
        raise ValueError(f"radiance must be height x width x 3, not {pixels.shape}")
    return _format(ending).encode(mended(pixels))


def _format_of(path: Path) -> ModuleType:
    """By content, because files are often misnamed."""
    with path.open("rb") as file:
        magic = file.read(2)
    ending = {b"v/": ".exr", b"#?": ".hdr", b"PF": ".pfm", b"Pf": ".pfm"}.get(magic)
    if ending is None:
        raise HdrVideoError(f"cannot read {path}: it is not an OpenEXR, Radiance or PFM file")
    return _format(ending)


def _format(ending: str) -> ModuleType:
    """The module with the format's `size`, `read` and `encode`, imported only when it is needed."""
    return importlib.import_module(f"{__package__}.{'rgbe' if ending == '.hdr' else ending[1:]}")


def mended(pixels: np.ndarray) -> np.ndarray:
    pixels = np.ascontiguousarray(pixels, np.float32)
    if pixels.min() >= 0 and pixels.max() <= _LARGEST:  # false if there is a NaN
        return pixels
    brightest = pixels.max(where=np.isfinite(pixels), initial=0)
    return np.where(pixels > 0, np.minimum(pixels, brightest), np.float32(0))


def _rec709_from(path: Path, primaries: Primaries) -> np.ndarray:
    with suppress(np.linalg.LinAlgError, ZeroDivisionError):
        if np.isfinite(matrix := conversion(primaries, REC709).astype(np.float32)).all():
            return matrix
    raise HdrVideoError(f"{path} is damaged: its header gives impossible primaries")
