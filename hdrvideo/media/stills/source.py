"""One picture, or a sequence of them, as a stream of frames."""

import logging
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC2020, xyz_from_rgb
from hdrvideo.colour.signals import ColourSpace
from hdrvideo.colour.transfer import SDR_WHITE_NITS
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Source, time_range
from hdrvideo.media.stills.light import coverage, full_scale, srgb_coded, with_primaries
from hdrvideo.media.stills.reader import hdr_colour, hdr_light, layer_names, read_header, read_still
from hdrvideo.media.stills.sensor import Sensor
from hdrvideo.media.stills.still import Still
from hdrvideo.media.stills.tags import Tags

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StillSource(Source):
    """Every frame is given in the first one's colour space.

    Attributes:
        is_float: Frames are float32 linear light.
        sensor: The first frame's, so that one white balance serves a sequence of raw files.
    """

    is_float: bool
    layer: str | None
    keeps_alpha: bool
    sensor: Sensor | None

    @property
    def is_hdr(self) -> bool:
        return self.is_float or super().is_hdr

    def frames(
        self, start: Seconds | None = None, end: Seconds | None = None
    ) -> Generator[Frame, None, None]:
        start, end = time_range(start, end)
        for index in range(self.count_before(start), len(self.files)):
            if (time := index / self.rate) >= end:
                return
            try:
                still = read_still(self.files[index], layer=self.layer)
            except HdrVideoError as error:
                if index == 0:
                    raise
                log.warning("Leaving out the frame at %.2f s: %s", time, error)
                continue
            if (still.width, still.height) != (self.width, self.height):
                raise HdrVideoError(
                    f"{still.path} is {still.width}x{still.height}, but the frames before it are "
                    f"{self.width}x{self.height}; move it elsewhere"
                )
            pixels, alpha = self._with_alpha(self._pixels(still), still)
            pixels = still.orientation.upright(pixels)
            yield Frame(pixels, time, 1 / self.rate, colour=self.colour, alpha=alpha, bracket=still.bracket)

    def count_before(self, time: Fraction) -> int:
        return min(math.ceil(time * self.rate), len(self.files))

    def tags_at(self, time: Fraction) -> Tags:
        header = read_header(self.files[min(self.count_before(time), len(self.files) - 1)])
        tags = header.tags
        return replace(tags, white_nits=tags.exposure.clip_nits) if header.is_raw and self.is_float else tags

    def _pixels(self, still: Still) -> np.ndarray:
        if self.is_float:
            light = hdr_light(replace(still, sensor=still.sensor and (self.sensor or still.sensor)))
            return with_primaries(light, hdr_colour(still).primaries, self.primaries)
        if still.is_raw and self.sensor:
            import cv2

            return cv2.transform(still.pixels, np.diag(self.sensor.white_balance))
        if still.colour == self.colour and still.curves is None:
            return still.pixels
        if self.transfer == "srgb" and not (still.is_hdr or still.is_raw):
            dtype = still.pixels.dtype if still.curves is None else np.dtype(np.uint16)
            return srgb_coded(still, self.primaries, dtype)
        raise HdrVideoError(
            f"{still.path} has another colour space than the frames before it; move it elsewhere"
        )

    def _with_alpha(self, pixels: np.ndarray, still: Still) -> tuple[np.ndarray, np.ndarray | None]:
        """Straight alpha, or else the picture over black. Light where alpha is 0, such as a glow, is kept."""
        if still.alpha is None or (still.is_float and not self.keeps_alpha):
            return pixels, None
        cover = still.alpha[..., None] / np.float32(full_scale(still.alpha.dtype))
        if not self.keeps_alpha:
            covered = pixels * cover
            return (covered if self.is_float else np.rint(covered).astype(pixels.dtype)), None
        pixels = pixels / coverage(cover) if still.is_float else pixels * (cover > 0)
        return pixels, still.orientation.upright(still.alpha)


def open_stills(
    path: Path, files: list[Path], rate: Fraction, *, layer: str | None, alpha: bool, codes: bool
) -> Source:
    first = read_header(files[0], layer)
    if path.is_dir() and (others := len(names.stills_in(path)) - len(files)):
        log.warning(
            "Reading the %s files in %s; passing over %d of other kinds.", files[0].suffix, path, others
        )
    if len(first.layers) > 1 and layer is None:
        log.info("Reading the layer %s; --layer picks one of %s.", first.layer or "RGB", layer_names(first))
    is_float = first.is_float or (not codes and (first.is_raw or first.gain_map is not None))
    sensor = read_still(files[0]).sensor if first.is_raw and (codes or len(files) > 1) else None
    colour, peak_nits = hdr_colour(first) if is_float else first.colour, first.peak_nits
    if is_float and first.gain_map:
        peak_nits = SDR_WHITE_NITS * 2**first.gain_map.headroom
    if is_float and xyz_from_rgb(colour.primaries)[1].min() <= 0:  # XYZ or ACES: luminance could be negative
        colour = ColourSpace("linear", REC2020)
    if sensor and not is_float:
        colour = ColourSpace("linear", sensor.own_primaries)
    return StillSource(
        path=path,
        files=tuple(files),
        width=first.width,
        height=first.height,
        rate=rate,
        count=len(files),
        duration=len(files) / rate,
        transfer=colour.transfer,
        primaries=colour.primaries,
        peak_nits=peak_nits if is_float or first.is_hdr else None,
        is_still=files == [path],
        pixel_aspect=first.pixel_aspect,
        time_base=1 / rate,
        is_float=is_float,
        layer=layer,
        keeps_alpha=alpha,
        sensor=sensor,
    )
