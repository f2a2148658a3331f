"""Ordinary video and pictures, through inverse tone mapping, to radiance."""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.signals import SDR8, PixelFormat
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Moments, Recipe
from hdrvideo.media.overlap import ahead
from hdrvideo.media.source import time_range
from hdrvideo.stages.expand.density import REACH
from hdrvideo.stages.expand.expanded import Expanded
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.lights import Lights
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.finish import Finisher


@dataclass(frozen=True, kw_only=True)
class Expand(Recipe):
    """`curve` is a profile or a polynomial, in place of the source's own transfer tag."""

    settings: Expansion
    curve: Profile | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.source.is_hdr:
            raise HdrVideoError(f"{self.source.path} is HDR already; use `hdrvideo tonemap` to convert it")
        self._linearisation()  # refuses a bad curve before any work

    @property
    def context_frames(self) -> int:
        return REACH

    def finisher(self, kernel: Kernel, peak_nits: float) -> Finisher:
        return Finisher(kernel, self.tone, peak_nits=peak_nits, absolute=True)

    def radiance(self, kernel: Kernel, start: Fraction | None, end: Fraction | None) -> Moments:
        with closing(self.expanded(kernel, start, end)) as results:
            yield from ((frame, result.radiance) for frame, result in results)

    def expanded(
        self, kernel: Kernel, start: Fraction | None, end: Fraction | None
    ) -> Generator[tuple[Frame, Expanded], None, None]:
        """One thread decodes, and another samples lights, both ahead of the caller (Banterle's figure 2)."""
        expander, waiting = Expander(kernel, self.settings, self._linearisation()), deque[Frame]()

        def sampled(frames: Iterator[Frame]) -> Iterator[tuple[np.ndarray, Lights]]:
            for frame in frames:
                waiting.append(frame)
                yield frame.pixels, expander.sample(frame.pixels)

        with (
            ahead(self.source.frames(start, end), READ_AHEAD) as frames,
            ahead(sampled(frames), READ_AHEAD) as lit,
        ):
            for result in expander.clip(lit):
                yield waiting.popleft(), result

    def _linearisation(self) -> Linearisation:
        return Linearisation(self.curve or self.source.transfer, self.source.primaries)


@dataclass(frozen=True, kw_only=True)
class ExpandMap(Expand):
    """The expand map and its lights, in place of the result."""

    def frames(
        self, form: PixelFormat, peak_nits: float, start: Fraction | None = None, end: Fraction | None = None
    ) -> Generator[Frame, None, None]:
        if form != SDR8:
            raise SettingError("map", "writes 8-bit SDR; use .png, .jpg or .mp4, with no --bits or --codec")
        first, last = time_range(start, end)
        with (
            Kernel(self.backend) as kernel,
            closing(self.expanded(kernel, self.source.time_before(first, REACH), None)) as results,
        ):
            for frame, result in results:
                if frame.time >= last:
                    return
                if frame.time >= first:
                    yield Frame(result.inspection(kernel), frame.time, frame.duration)
