"""Ordinary video and pictures, through inverse tone mapping, to radiance."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.colour.signals import SDR8
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame, sparse_grid
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Recipe
from hdrvideo.media.overlap import ahead
from hdrvideo.media.source import Source, is_still, open_source
from hdrvideo.media.stills.reader import read_header
from hdrvideo.stages.cadence import find_cycles
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import RadianceStage, Rendered

log = logging.getLogger(__name__)

_WATCHED_FRAMES = 2 * MAX_EXPOSURES + 4  # at a time: two cycles of the longest bracket, and some to spare
_BRACKET_RATIO = 1.2  # of mean codes, over half a stop: flickering lamps stay below it, and brackets do not


@dataclass(frozen=True, kw_only=True)
class Expand(Recipe):
    """`curve` is a profile or a polynomial, in place of the source's own transfer tag."""

    settings: Expansion
    curve: Profile | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.source.is_hdr:
            raise HdrVideoError(
                f"{self.source.path} is HDR already, so there is nothing to expand. "
                "Use `hdrvideo tonemap` to convert it."
            )
        self._linearisation()  # refuses a bad curve before any work

    def stage(self, kernel: Kernel) -> RadianceStage:
        return Expander(kernel, self.settings, self._linearisation())

    @contextmanager
    def reading(self, stage: RadianceStage, start: Fraction) -> Iterator[Iterator[Frame]]:
        """One thread decodes, and another samples lights, both ahead of the caller (Banterle's figure 2)."""
        assert isinstance(stage, Expander)
        with (
            super().reading(stage, start) as frames,
            ahead(map(stage.sampled, _watched(frames, self.source.path)), READ_AHEAD) as sampled,
        ):
            yield sampled

    def _linearisation(self) -> Linearisation:
        return Linearisation(self.curve or self.source.transfer, self.source.primaries)


@dataclass(frozen=True, kw_only=True)
class ExpandMap(Expand):
    """The expand map and its lights, in place of the result."""

    def finished(self, processor: Processor, rendered: Rendered) -> Frame:
        if processor.output.target.format != SDR8:
            raise SettingError("map", "writes 8-bit SDR; use .png, .jpg or .mp4, with no --bits or --codec")
        assert rendered.expanded
        return Frame(
            rendered.expanded.inspection(processor.kernel), rendered.source.time, rendered.source.duration
        )


def open_sdr(path: Path, *, rate: Fraction | None, alpha: bool) -> Source:
    """`open_source`, except that a photo with a gain map gives its ordinary picture, with a warning."""
    source = open_source(path, rate=rate, alpha=alpha)
    if source.is_hdr and is_still(source.files[0]) and read_header(source.files[0]).gain_map:
        source = open_source(path, rate=rate, alpha=alpha, codes=True)
        if not source.is_hdr:
            log.warning(
                "%s is HDR already: its gain map holds the highlights that expansion only estimates. "
                "Use `hdrvideo tonemap` to keep them.",
                path,
            )
    return source


def _watched(frames: Iterable[Frame], path: Path) -> Iterator[Frame]:
    """The frames, with a warning if their exposure alternates. None is read twice, so a pipe will do."""
    samples: list[np.ndarray] = []
    for frame in frames:
        samples.append(sparse_grid(frame.pixels).copy())
        if len(samples) == _WATCHED_FRAMES:
            _check_exposure(samples, path)
            samples = []
        yield frame
    _check_exposure(samples, path)


def _check_exposure(samples: list[np.ndarray], path: Path) -> None:
    cycles = find_cycles(samples) if samples else []
    if any(samples[cycle[-1]].mean() > _BRACKET_RATIO * samples[cycle[0]].mean() for cycle in cycles):
        _warn_of_alternation(path)


@cache  # once, however many segments a job has
def _warn_of_alternation(path: Path) -> None:
    log.warning(
        "The exposure of %s alternates, so the result will flicker. `hdrvideo convert` merges such footage.",
        path,
    )
