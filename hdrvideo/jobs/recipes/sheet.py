"""Pictures side by side, with captions."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction

import cv2
import numpy as np

from hdrvideo.colour.signals import PixelFormat
from hdrvideo.compute import Kernel
from hdrvideo.errors import SettingError, check_range
from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.tonemap import Tonemap

_MAX_TILES = 64
_TILE_WIDTH = 640


@dataclass(frozen=True, kw_only=True)
class ContactSheet(Tonemap):
    """The first frame, at each of `stops` above the usual exposure."""

    stops: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.stops) > _MAX_TILES:
            raise SettingError("sweep", f"must list at most {_MAX_TILES} exposures")
        for stops in self.stops:
            check_range("sweep", stops + self.tone.exposure, -30, 30)

    def frames(
        self, form: PixelFormat, peak_nits: float, start: Fraction | None = None, end: Fraction | None = None
    ) -> Generator[Frame, None, None]:
        if not form.is_sdr:
            raise SettingError("sweep", "writes an ordinary picture; use .png, .jpg or .tif")
        tiles = []
        with Kernel(self.backend) as kernel, closing(self.radiance(kernel, start, end)) as moments:
            finisher = self.finisher(kernel, peak_nits)
            for frame, radiance in moments:
                for stops in self.stops:
                    finisher.settings = replace(self.tone, exposure=self.tone.exposure + stops)
                    tile = shrunk(finisher.finish(radiance, form, None), min(_TILE_WIDTH, self.source.width))
                    tiles.append(captioned(tile, f"{stops:+g} EV"))
                yield Frame(_grid(tiles), frame.time)
                return


def shrunk(picture: np.ndarray, width: int) -> np.ndarray:
    height = max(round(picture.shape[0] * width / picture.shape[1]), 1)
    return cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)


def captioned(picture: np.ndarray, text: str) -> np.ndarray:
    """Writes in the picture's lower left corner, and returns the same array."""
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 1)
    letters = np.zeros((height + 14, width + 16), np.uint8)
    cv2.putText(letters, text, (8, height + 5), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (255,), 1, cv2.LINE_AA)
    corner = picture[-len(letters) :, : letters.shape[1]]
    cover = letters[: corner.shape[0], : corner.shape[1], None] / 255
    corner[:] = 0.3 * corner * (1 - cover) + cover * np.iinfo(picture.dtype).max
    return picture


def _grid(tiles: list[np.ndarray]) -> np.ndarray:
    columns = math.ceil(math.sqrt(len(tiles)))
    tiles = tiles + [np.zeros_like(tiles[0])] * (-len(tiles) % columns)
    return np.vstack([np.hstack(tiles[i : i + columns]) for i in range(0, len(tiles), columns)])
