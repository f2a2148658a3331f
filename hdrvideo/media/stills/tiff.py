"""TIFF files of 8 or 16 bits, or of floats. The picture is the first page."""

import logging
from pathlib import Path

import numpy as np

from hdrvideo.colour.signals import LINEAR, SRGB
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.frames import MAX_PIXELS, check_size
from hdrvideo.media.stills import icc, ifd
from hdrvideo.media.stills.decoders import mapped, opencv_decode, opencv_encode, pillow_read
from hdrvideo.media.stills.ifd import Directory, Entry
from hdrvideo.media.stills.light import straight
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tag, Tags

_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC, _SAMPLES, _PLANAR = 256, 257, 258, 259, 262, 277, 284
_PREDICTOR, _TILE_WIDTH, _TILE_HEIGHT, _SUB_IFDS, _EXTRA_SAMPLES, _SAMPLE_FORMAT = (
    317,
    322,
    323,
    330,
    338,
    339,
)
_SUBFILE_TYPE, _STRIP_ROWS, _PROFILE, _DNG_VERSION = 254, 278, 34675, 50706
_PLACES = {273, 279, 324, 325}  # the offsets and lengths of strips, and of tiles
_WHITE_IS_ZERO, _GREY, _RGB, _MOSAIC, _LOG_LUV, _LINEAR_RAW = 0, 1, 2, 32803, 32845, 34892  # photometric
_UNSIGNED, _FLOAT = 1, 3
_FLOAT_PREDICTOR = 3
_PREMULTIPLIED, _STRAIGHT = 1, 2
_NONE_OR_DEFLATE = (1, 8, 32946)  # all that tifffile decompresses quickly without imagecodecs
_MAX_SUB_IFDS = 16  # a raw file has the sensor's data and a few previews

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # or it prints the damage that we name


def is_raw(path: Path) -> bool:
    """Whether the file holds a sensor's data. Its first page is then often only a thumbnail."""
    with mapped(path) as data:
        first = ifd.read(data)
        offsets = first[_SUB_IFDS].numbers[:_MAX_SUB_IFDS] if _SUB_IFDS in first else []
        pages = [first, *(ifd.read(data, offset) for offset in offsets)]
    is_thumbnail = ifd.number(first, _SUBFILE_TYPE) == 1
    has_sensor_data = any(ifd.number(page, _PHOTOMETRIC) in (_MOSAIC, _LINEAR_RAW) for page in pages)
    return _DNG_VERSION in first or is_thumbnail or has_sensor_data


def header(path: Path) -> Header:
    with mapped(path) as data:
        page, tags = ifd.read(data, essential=(_BITS, _SAMPLE_FORMAT, _PROFILE)), Tags.parse(data)
    width, height = tags.orientation.size(int(ifd.number(page, _WIDTH)), int(ifd.number(page, _HEIGHT)))
    check_size(path, width, height)
    check_size(path, int(ifd.number(page, _TILE_WIDTH, 1)), int(ifd.number(page, _TILE_HEIGHT, 1)))
    if width * height * ifd.number(page, _SAMPLES, 1) > 4 * MAX_PIXELS:
        raise HdrVideoError(f"cannot read {path}: it has too many channels for its size; save only RGB")
    bits, kind, photometric = _layout(page)
    is_float = kind == _FLOAT or photometric == _LOG_LUV
    if not is_float and (kind != _UNSIGNED or bits > 16):
        raise HdrVideoError(
            f"cannot read {path}: it holds signed or 32-bit integers; save it as 16-bit or float"
        )
    if bits > 8 and photometric not in (_WHITE_IS_ZERO, _GREY, _RGB, _LOG_LUV):
        raise HdrVideoError(
            f"cannot read {path}: it is a {bits}-bit TIFF in CMYK, Lab or YCbCr; save it as RGB"
        )
    return Header(
        path=path,
        width=width,
        height=height,
        colour=LINEAR if is_float else SRGB,
        profile=page[_PROFILE].data if _PROFILE in page else None,
        tags=tags,
        is_float=is_float,
    )


def read(header: Header) -> Still:
    """Upright already, because Pillow and OpenCV turn a TIFF themselves."""
    page = header.tags.main
    bits, _, photometric = _layout(page)
    if bits <= 8 and not header.is_float:
        from PIL.TiffImagePlugin import TiffImageFile

        return pillow_read(TiffImageFile, header)
    samples = _deep_samples(header)
    if header.is_float:
        samples = samples.astype(np.float32, copy=False)
    elif samples.dtype != np.uint16:
        raise ValueError(f"its pixels decode to {samples.dtype}")
    samples = samples.reshape(header.height, header.width, -1)
    colours = (
        1
        if photometric in (_WHITE_IS_ZERO, _GREY) and samples.shape[2] == ifd.number(page, _SAMPLES, 1)
        else 3
    )
    extra = ifd.number(page, _EXTRA_SAMPLES, _STRAIGHT)
    samples = samples[..., : colours + (extra in (_PREMULTIPLIED, _STRAIGHT))]
    if photometric == _WHITE_IS_ZERO and not header.is_float:
        samples[..., :colours] = ~samples[..., :colours]
    if samples.shape[2] > colours and header.is_float and extra == _STRAIGHT:
        samples[..., :colours] *= samples[..., colours:]
    elif samples.shape[2] > colours and not header.is_float and extra == _PREMULTIPLIED:
        samples = straight(samples)
    return Still.of(header, samples)


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    data = opencv_encode(".tif", frame)
    page = ifd.read(data) | tags.main | {_PROFILE: Entry(ifd.UNDEFINED, icc.srgb_profile())}
    if tags.xmp:
        page[Tag.XMP] = Entry(ifd.BYTE, tags.xmp)
    if frame.alpha is not None:
        page[_EXTRA_SAMPLES] = Entry.of(_STRAIGHT)
    return ifd.write(page, {Tag.EXIF: tags.exif, Tag.GPS: tags.gps}, data)


def _layout(page: Directory) -> tuple[int, int, int]:
    """Bits, sample format and photometric interpretation."""
    bits, kind = ifd.number(page, _BITS, 1), ifd.number(page, _SAMPLE_FORMAT, _UNSIGNED)
    return int(bits), int(kind), int(ifd.number(page, _PHOTOMETRIC, _GREY))


def _deep_samples(header: Header) -> np.ndarray:
    """Upright. tifffile needs an 80 MB package for most compressions, and OpenCV misreads some layouts."""
    page = header.tags.main
    bits, _, photometric = _layout(page)
    if bits not in (16, 32, 64) or photometric == _LOG_LUV:
        return opencv_decode(header.path.read_bytes())
    is_plain = ifd.number(page, _COMPRESSION, 1) in _NONE_OR_DEFLATE
    if is_plain and ifd.number(page, _PREDICTOR, 1) != _FLOAT_PREDICTOR:
        samples = _through_tifffile(header)
    else:
        samples = _through_libtiff(header)
    samples = samples.astype(np.float32 if header.is_float else np.uint16, copy=False)
    return header.tags.orientation.upright(samples[..., :4])


def _through_tifffile(header: Header) -> np.ndarray:
    import tifffile

    with tifffile.TiffFile(header.path) as file:
        page = file.pages.first
        stored = header.tags.orientation.size(header.width, header.height)
        if page.shaped[1:4] != (1, *stored[::-1]) or page.size > 4 * MAX_PIXELS:
            raise ValueError(f"its page has the shape {page.shaped}")
        if sum(page.databytecounts) > file.filehandle.size:
            raise ValueError("its strips are longer than the file")
        planes = page.asarray(squeeze=False)[:, 0]
    return planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)


def _through_libtiff(header: Header) -> np.ndarray:
    """Each plane is relabelled as a grey picture of its 16-bit words, so that OpenCV only decompresses it."""
    page, data = header.tags.main, header.path.read_bytes()
    width, height = header.tags.orientation.size(header.width, header.height)
    size, channels = _layout(page)[0] // 8, int(ifd.number(page, _SAMPLES, 1))
    count = channels if ifd.number(page, _PLANAR) == 2 else 1
    run = int(ifd.number(page, _TILE_WIDTH, width))  # the predictors start again at each tile
    runs, words = -(-width // run), run * channels // count * size // 2
    grey = {tag: page[tag] for tag in (_HEIGHT, _COMPRESSION, _STRIP_ROWS, _TILE_HEIGHT) if tag in page}
    grey |= {_WIDTH: Entry.of(runs * words, ifd.LONG), _BITS: Entry.of(16), _PHOTOMETRIC: Entry.of(_GREY)}
    grey |= {_TILE_WIDTH: Entry.of(words, ifd.LONG)} if _TILE_WIDTH in page else {}
    dtype = np.dtype(f"{'<' if data.startswith(b'II') else '>'}{'f' if header.is_float else 'u'}{size}")
    planes = []
    for plane in range(count):
        for tag in _PLACES & page.keys():
            length = page[tag].count // count * len(page[tag].data) // page[tag].count
            grey[tag] = Entry(page[tag].type, page[tag].data[plane * length :][:length])
        stored = opencv_decode(ifd.write(grey, {}, b"II*\0" + data[4:])).view(np.uint8)
        samples = _predicted(stored.reshape(height, runs, -1, channels // count), dtype, page)
        planes.append(samples.reshape(height, runs * run, -1)[:, :width])
    return planes[0] if count == 1 else np.dstack(planes)


def _predicted(stored: np.ndarray, dtype: np.dtype, page: Directory) -> np.ndarray:
    """Samples from bytes of shape rows x runs x any x channels, with the predictor undone."""
    rows, runs, _, channels = stored.shape
    if (predictor := ifd.number(page, _PREDICTOR, 1)) == _FLOAT_PREDICTOR:  # a run's high bytes come first
        by_significance = stored.cumsum(axis=2, dtype=np.uint8).reshape(rows, runs, dtype.itemsize, -1)
        return np.ascontiguousarray(by_significance.swapaxes(2, 3)).view(dtype.newbyteorder(">"))
    whole = stored.reshape(rows, runs, -1).view(dtype.str.replace("f", "u")).reshape(rows, runs, -1, channels)
    if predictor == 2:
        return whole.cumsum(axis=2, dtype=whole.dtype.name).view(dtype.name)
    return whole.view(dtype)
