"""Camera raw files and DNG, through LibRaw, as linear camera RGB."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import rawpy

from hdrvideo.colour.primaries import REC709, xyz_from_rgb
from hdrvideo.colour.signals import ColourSpace
from hdrvideo.compute.threads import by_strips
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.frames import Orientation, check_size
from hdrvideo.media.stills import ifd, jpeg
from hdrvideo.media.stills.decoders import DAMAGE, mapped
from hdrvideo.media.stills.demosaic import SMALLEST_SIDE, Mosaic, demosaiced
from hdrvideo.media.stills.ifd import Entry
from hdrvideo.media.stills.sensor import Sensor
from hdrvideo.media.stills.still import Header, Still, rgb_of
from hdrvideo.media.stills.tags import Tag, Tags

_TAGS_WITHIN = 1 << 18  # bytes from the start of a CR3 or RAF file
_PANASONIC_ISO = 23
_CLIP_MARGIN = 0.99  # of the clip level; photosites differ a little in where they clip
_LOWEST_CLIP = 0.7  # of the white level; no camera is known to clip further below what its file states
_LEAST_CLIPPED = 1e-4  # of the photosites; fewer at one value may be hot pixels
_MOST_GAIN = 32  # between channels; any white balance needs less
_BAYER_PATTERNS = ([[0, 1], [1, 2]], [[2, 1], [1, 0]], [[1, 0], [2, 1]], [[1, 2], [0, 1]])
_ROUNDING = 1.5  # steps of 16 bits: LibRaw rounds down

_uncorrected: dict[tuple[object, ...], bool] = {}  # by camera, file type and layout


def header(path: Path) -> Header:
    with _opened(path) as raw:
        sizes, tags = raw.sizes, _tags(path)
        if not tags.exposure.time_s and not tags.camera:  # an older container, which has no EXIF
            tags = _libraw_tags(raw)
    orientation = Orientation(bool(sizes.flip & 4), *_flips(sizes.flip))
    stretch = sizes.pixel_aspect  # LibRaw makes the pixels square
    width, height = orientation.size(
        int(sizes.width * max(stretch, 1) + 0.5), int(sizes.height / min(stretch, 1) + 0.5)
    )
    check_size(path, width, height)
    colour = ColourSpace("linear", Sensor.primaries)
    return Header(
        path=path, width=width, height=height, orientation=orientation, colour=colour, tags=tags, is_raw=True
    )


def read(header: Header) -> Still:
    with _opened(header.path) as raw:
        sensor = _sensor(raw)
        balance = np.array(sensor.white_balance)
        black, white = min(raw.black_level_per_channel), raw.white_level
        stated = min(raw.camera_white_level_per_channel or [white])
        stated = stated if black + _LOWEST_CLIP * (white - black) < stated < white else white
        clip = _CLIP_MARGIN * (_true_clip(raw.raw_image_visible, black, stated) - black) / (stated - black)
        if (mosaic := _bayer_mosaic(raw)) and _needs_no_correction(raw, mosaic, header):
            pixels = demosaiced(mosaic, stated - black, balance, clip)
        else:
            pixels = _linear(raw, balance)
            _rescale(pixels, balance.max() / balance * (white - black) / (stated - black), clip)
    return Still(**vars(header), pixels=pixels, sensor=sensor)


def preview(header: Header, side: int) -> np.ndarray:
    with _opened(header.path) as raw, suppress(rawpy.LibRawError, *DAMAGE):
        kind, data = raw.extract_thumb()
        if kind == rawpy.ThumbFormat.JPEG:
            return jpeg.preview(header, side, io.BytesIO(data))
        if data.dtype == np.uint8:
            return rgb_of(data)
    with _opened(header.path) as raw:
        return rgb_of(raw.postprocess(half_size=True, use_camera_wb=True, no_auto_bright=True, user_flip=0))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with rawpy.RawPy() as raw:
            try:
                raw.open_file(str(path))
            except UnicodeError:
                raw.open_buffer(io.BytesIO(path.read_bytes()))
            check_size(path, raw.sizes.raw_width, raw.sizes.raw_height)
            if raw.num_colors not in (1, 3):
                raise HdrVideoError(
                    f"cannot read {path}: its sensor has four colours; develop it to a 16-bit TIFF"
                )
            yield raw
    except rawpy.LibRawError as error:
        raise HdrVideoError(
            f"cannot read {path}: it is a damaged raw file, or LibRaw does not know its camera or coding; "
            "convert it to a DNG without JPEG XL, or to a 16-bit TIFF"
        ) from error


def _bayer_mosaic(raw: Any) -> Mosaic | None:
    photosites, sizes = raw.raw_image_visible, raw.sizes
    if photosites.ndim != 2 or min(photosites.shape) < SMALLEST_SIDE or raw.num_colors != 3:
        return None
    try:
        if raw.color_desc != b"RGBG" or raw.raw_pattern.shape != (2, 2):
            return None
    except NotImplementedError:  # a pattern that LibRaw knows, and rawpy does not
        return None
    filters = np.roll(raw.raw_pattern, (sizes.top_margin, sizes.left_margin), (0, 1))
    colours = np.array([0, 1, 2, 1])[filters]
    if colours.tolist() not in _BAYER_PATTERNS:
        return None
    return Mosaic(photosites, colours, np.array(raw.black_level_per_channel)[filters])


def _needs_no_correction(raw: Any, mosaic: Mosaic, header: Header) -> bool:
    """Whether LibRaw would only subtract the black levels that it reports, which it cannot be asked.

    For some cameras it also applies a flat field or a pattern of black levels, mends dead photosites, or
    resamples. So each kind of file is compared once with LibRaw's picture of half the size.
    """
    kind = header.tags.camera, header.path.suffix.lower(), raw.sizes._replace(flip=0)
    if kind not in _uncorrected:
        _uncorrected[kind] = _matches_half_size(raw, mosaic)
    return _uncorrected[kind]


def _matches_half_size(raw: Any, mosaic: Mosaic) -> bool:
    """In red and blue, since LibRaw averages the greens."""
    theirs = _linear(raw, np.ones(3), half_size=True)
    if theirs.shape[:2] != mosaic.photosites[::2, ::2].shape:
        return False
    gain = np.float32(65535 / (raw.white_level - mosaic.black.min()))
    for y, x in np.argwhere(mosaic.colours != 1):
        ours = (mosaic.photosites[y::2, x::2] - np.float32(mosaic.black[y, x])) * gain
        error = ours.clip(0, 65535) - theirs[: len(ours), : ours.shape[1], mosaic.colours[y, x]]
        if not np.abs(error).max() < _ROUNDING:
            return False
    return True


def _linear(raw: Any, balance: np.ndarray, half_size: bool = False) -> np.ndarray:
    """LibRaw's camera RGB. Its demosaicing relies on the white `balance`."""
    samples = raw.postprocess(
        demosaic_algorithm=rawpy.DemosaicAlgorithm.PPG,  # under half the time of AHD
        half_size=half_size,
        user_wb=[*balance, balance[1]],
        highlight_mode=rawpy.HighlightMode.Ignore,  # the largest gain becomes 1, so that nothing clips
        output_color=rawpy.ColorSpace.raw,
        output_bps=16,
        gamma=(1, 1),
        no_auto_bright=True,
        adjust_maximum_thr=0,
        user_flip=0,
    )
    return rgb_of(samples)


def _rescale(pixels: np.ndarray, gains: np.ndarray, clip: float) -> None:
    """Whatever then reaches the share `clip` is raised to full scale."""

    def rescale(rows: slice) -> None:
        strip = cv2.transform(pixels[rows], np.diag(gains))
        pixels[rows] = cv2.max(
            strip, cv2.threshold(strip, int(65535 * clip) - 1, 65535, cv2.THRESH_BINARY)[1]
        )

    by_strips(rescale, pixels.shape)


def _flips(flip: int) -> tuple[bool, bool]:
    """LibRaw's bits 1 and 2 mirror the stored columns and rows, before any transposition."""
    return (bool(flip & 2), bool(flip & 1)) if flip & 4 else (bool(flip & 1), bool(flip & 2))


def _tags(path: Path) -> Tags:
    """LibRaw would give only a few of them, and only after decoding the pixels."""
    with mapped(path) as data:
        start = data[:_TAGS_WITHIN]
        if start[4:8] == b"ftyp":  # Canon's CR3 has a box of TIFF data for each directory
            main, exif, gps = (ifd.read(start.partition(box)[2]) for box in (b"CMT1", b"CMT2", b"CMT4"))
            tags = Tags(main, exif, gps)
        elif start.startswith(b"FUJIFILM") and (preview_exif := re.search(rb"Exif\0\0", start)):
            tags = Tags.parse(start[preview_exif.end() :])
        else:
            tags = Tags.parse(data)
    if start.startswith(b"IIU") and _PANASONIC_ISO in tags.main:
        tags = replace(tags, exif={Tag.ISO: tags.main[_PANASONIC_ISO]} | tags.exif)
    return tags


def _libraw_tags(raw: Any) -> Tags:
    shot = raw.other
    exif: ifd.Directory = {
        Tag.EXPOSURE_TIME: Entry.of(shot.shutter_speed, ifd.RATIONAL),
        Tag.F_NUMBER: Entry.of(shot.aperture, ifd.RATIONAL),
        Tag.ISO: Entry.of(min(round(shot.iso_speed), 65535)),
        Tag.DATE_TAKEN: Entry.of(shot.timestamp.strftime("%Y:%m:%d %H:%M:%S")),
    }
    return Tags(exif=exif)


def _sensor(raw: Any) -> Sensor:
    """With the camera's white balance, or else daylight's. LibRaw's matrix for the model comes first."""
    balance, matrix = np.ones(3), np.eye(3)
    if raw.num_colors == 3:
        for gains in (np.array(raw.daylight_whitebalance[:3]), np.array(raw.camera_whitebalance[:3])):
            if 0 < gains.max() < _MOST_GAIN * gains.min():
                balance = gains / gains.min()
        if (camera_from_xyz := raw.rgb_xyz_matrix[:3]).any():
            camera_from_rgb = camera_from_xyz @ xyz_from_rgb(REC709)
            matrix = np.linalg.inv(camera_from_rgb / camera_from_rgb.sum(axis=1, keepdims=True))
        elif raw.color_matrix.any():
            matrix = raw.color_matrix[:, :3]
    if not np.isfinite(matrix).all():
        raise ValueError("its colour matrix is impossible")
    return Sensor(tuple(balance.tolist()), tuple(map(tuple, matrix.tolist())))


def _true_clip(photosites: np.ndarray, black: int, white: int) -> int:
    """The white level, or a lower one at which the values pile up and end.

    Such a pile is far narrower than photon noise would leave that of an evenly lit surface.
    """
    rows = photosites[::5]
    counts = cv2.calcHist([rows.reshape(len(rows), -1)], [0], None, [1 << 16], [0, 1 << 16]).ravel()
    common = np.flatnonzero(counts >= max(_LEAST_CLIPPED * counts.sum(), 4))
    if not len(common) or not black + _LOWEST_CLIP * (white - black) < (top := int(common[-1])) < white:
        return white
    narrow = max((white - black) // 1000, 1)
    pile = counts[top - narrow + 1 : top + 1].sum()
    nearby = counts[max(top - 10 * narrow, 0) :].sum() - pile
    return top if pile > 2 * nearby else white
