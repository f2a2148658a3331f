"""Writing one picture, or numbered pictures that appear together."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709, REC2020, Primaries, brightest, conversion
from hdrvideo.colour.signals import HDR_FORMATS, LINEAR, RADIANCE, SDR8, SDR16, PixelFormat
from hdrvideo.compute.threads import by_strips
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.base import Sink, Source
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.stills import formats
from hdrvideo.media.stills.formats import Format
from hdrvideo.media.stills.icc import STANDARD_PRIMARIES
from hdrvideo.media.stills.light import coverage, rescaled, sanitised, with_primaries
from hdrvideo.media.stills.source import StillSource
from hdrvideo.media.stills.still import Options
from hdrvideo.media.stills.tags import Tags
from hdrvideo.paths import flush_to_disk, writing

_GAMUT_TOLERANCE = 0.01  # of a pixel's brightest channel: a negative one within this is rounding


class StillSink(Sink):
    """Frames wait in a hidden folder beside their final place, and are numbered from 0.

    Each takes its EXIF and XMP from `tags`, or else from the picture in `source` that it was made from.
    """

    def __init__(
        self, path: Path, encoding: Encoding, source: Source | None, tags: Tags | None, *, live: bool
    ) -> None:
        if live and encoding.gain_map:
            raise SettingError("gain_map", "does not apply to a recording; record .exr, and `tonemap` that")
        self._file = formats.BY_ENDING[names.ending(path)]
        bits = encoding.bits or (
            self._file.bits[0]
            if encoding.transfer == "sdr" or self._file.is_radiance
            else max(self._file.bits)
        )
        super().__init__(path, _pixel_format(self._file, encoding, bits), live=live)
        codec = encoding.codec or ("none" if live else None)  # compressing floats is too slow for a camera
        self._options = Options(bits, codec, source.pixel_aspect if source else Fraction(1))
        self._source = source if isinstance(source, StillSource) else None
        self._tags, self._strip = tags, encoding.strip_metadata
        self._is_sequence = names.is_pattern(path)
        self._replaces = _version(path)
        self._drafts: Path | None = None

    def _write(self, frame: Frame) -> None:
        if self.count and not self._is_sequence:
            raise HdrVideoError(
                f"{self.path} can hold one picture, and there are more; "
                f"name a video, or a pattern such as frames/%06d{self.path.suffix}"
            )
        data = self._file.module.encode(self._fitted(frame), self._tags_for(frame), self._options)
        with writing(self.path):
            draft = self._draft(self.count)
            draft.write_bytes(data)
            if not (self.live and self._is_sequence):
                flush_to_disk(draft)
            elif self.count:
                draft.replace(names.numbered(self.path, self.count))
            else:
                _publish([draft], self.path)

    def _finish(self) -> None:
        with writing(self.path):
            if not self._is_sequence:
                self._publish_single()
            elif not self.live:
                _publish(map(self._draft, range(self.count)), self.path)

    def _fitted(self, frame: Frame) -> Frame:
        """The frame as the format's `encode` takes it."""
        pixels, colour = frame.pixels, self.format.colour
        if self.format.gain_map and frame.hdr is None:
            raise SettingError(
                "gain_map", "does not apply to a picture that has no HDR version; leave it out"
            )
        alpha = None
        if frame.alpha is not None and self._file.holds_alpha:
            alpha = rescaled(frame.alpha, pixels.dtype)
        if self._file.is_radiance:
            colour = LINEAR._replace(primaries=self._radiance_primaries(frame))
            pixels = with_primaries(sanitised(pixels), frame.colour.primaries, colour.primaries)
            pixels = pixels if alpha is None else pixels * coverage(alpha[..., None])
        hdr = frame.hdr if self.format.gain_map else None
        frame = replace(frame, pixels=pixels, colour=colour, alpha=alpha, hdr=hdr)
        if self._source and self._options.pixel_aspect != 1 and not self._file.holds_pixel_aspect:
            return _with_square_pixels(frame, self._options.pixel_aspect)
        return frame

    def _radiance_primaries(self, frame: Frame) -> Primaries:
        """Many programs ignore a file's primaries, so they are as common as can hold the picture."""
        own = frame.colour.primaries
        if own != REC709 and not self._is_sequence and _fits_rec709(frame):
            return REC709
        return own if own in STANDARD_PRIMARIES else REC2020

    def _tags_for(self, frame: Frame) -> Tags:
        if self.live:  # a recording's frames may be shots to merge, which a result never is
            return Tags()
        tags = self._tags or (self._source.tags_at(frame.time) if self._source else Tags())
        if self._source and frame.pixels.shape[:2] != (self._source.height, self._source.width):
            tags = replace(tags, xmp=b"")  # a contact sheet is no panorama
        return tags.for_result(strip=self._strip, is_srgb=self.format.is_sdr)

    def _publish_single(self) -> None:
        """Never over a file that another run has written meanwhile."""
        draft = self._draft(0)
        if self._replaces and _version(self.path) == self._replaces:
            draft.replace(self.path)
        elif not _move_if_free(draft, self.path):
            while not _move_if_free(draft, other := names.free_name(self.path)):
                pass
            raise HdrVideoError(f"another run wrote {self.path} meanwhile, so this result is in {other}")
        flush_to_disk(self.path.parent)

    def _draft(self, number: int) -> Path:
        if self._drafts is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix=".part-", dir=self.path.parent)
            self._drafts = Path(self._cleanup.enter_context(folder))
        return self._drafts / str(number)


def join_sequences(parts: Sequence[tuple[Path, int]], path: Path, first: int | None = None) -> None:
    """Move the frames of `parts`, each a pattern and a count, to the pattern `path` on the same file system.

    With `first` they are numbered from that, and other frames stay. If this is interrupted, the same call
    finishes the move.
    """
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        drafts = (names.numbered(part, number) for part, count in parts for number in range(count))
        _publish(drafts, path, first)


def _publish(drafts: Iterable[Path], pattern: Path, first: int | None = None) -> None:
    """Number the drafts. Without `first`, remove what remains of a sequence that was there before."""
    stale = set(names.matching(pattern))
    for number, draft in enumerate(drafts, first or 0):
        file = names.numbered(pattern, number)
        if file not in stale or draft.exists():
            draft.replace(file)
        stale.discard(file)
    for file in stale if first is None else ():
        file.unlink()
    flush_to_disk(pattern.parent)


def _version(path: Path) -> tuple[int, int] | None:
    """It changes when the file is replaced."""
    try:
        status = path.lstat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns


def _move_if_free(draft: Path, path: Path) -> bool:
    """In one step, so that of two runs only one succeeds."""
    try:
        try:
            os.link(draft, path)
        except OSError:  # memory cards have no links, so claim the name first; this also fails if it is taken
            path.touch(exist_ok=False)
            draft.replace(path)
    except FileExistsError:
        return False
    return True


def _pixel_format(file: Format, encoding: Encoding, bits: int) -> PixelFormat:
    if file.is_radiance:
        return RADIANCE
    sdr = SDR8._replace(gain_map=encoding.gain_map) if bits == 8 else SDR16
    return HDR_FORMATS.get(encoding.transfer, sdr)


def _fits_rec709(frame: Frame) -> bool:
    matrix = conversion(frame.colour.primaries, REC709).T.astype(np.float32)

    def fits(rows: slice) -> bool:
        strip = frame.pixels[rows] @ matrix
        return strip.min() >= 0 or (strip >= -_GAMUT_TOLERANCE * brightest(strip)).all()

    return all(by_strips(fits, frame.pixels.shape))


def _with_square_pixels(frame: Frame, aspect: Fraction) -> Frame:
    """Stretched, since viewers ignore the pixel aspect of these formats."""
    import cv2

    height, width, _ = frame.pixels.shape
    size = round(width * max(aspect, 1)), round(height / min(aspect, 1))
    alpha, hdr = (None if plane is None else cv2.resize(plane, size) for plane in (frame.alpha, frame.hdr))
    return replace(frame, pixels=cv2.resize(frame.pixels, size), alpha=alpha, hdr=hdr)
