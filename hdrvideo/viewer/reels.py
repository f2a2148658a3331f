"""Each kind of file that `play` shows, as frames from any time onwards."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.transfer import PQ_PEAK_NITS, SDR_WHITE_NITS
from hdrvideo.compute import Array, Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.recipes.convert import Convert, plan_conversion
from hdrvideo.jobs.recipes.expand import Expand
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Recipe
from hdrvideo.jobs.recipes.tonemap import Tonemap
from hdrvideo.jobs.survey import sample_footage
from hdrvideo.media.overlap import ahead
from hdrvideo.media.source import Source
from hdrvideo.stages.expand.expanded import Expanded
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.finish import Finisher
from hdrvideo.stages.tone.meter import Levels
from hdrvideo.stages.tone.operators import MID_GREY, ToneMap
from hdrvideo.viewer.show import Actions, Facts, motion_action

log = logging.getLogger(__name__)

_PEAKS_NITS = (SDR_WHITE_NITS, 400, 600, 1000, 1500, 2000, 4000, PQ_PEAK_NITS)


@dataclass(frozen=True, eq=False)
class Cel:
    """A frame still to be computed, so cheap to pass over. `picture` is radiance unless `plain`."""

    time: Fraction
    picture: Picture
    plain: bool = False
    exposures: Mapping[str, Array] = field(default_factory=dict)
    expanded: Expanded | None = None


Cels = Generator[Cel, None, None]


class Reel(ABC):
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe

    @abstractmethod
    def cels(self, kernel: Kernel, start: Fraction) -> Cels: ...

    @abstractmethod
    def facts(self) -> Facts: ...

    def actions(self) -> Actions:
        """After any of them the frame is made again."""
        return {}

    def meter(self, finisher: Finisher, radiance: Array, time_s: float | None) -> None:
        finisher.see(radiance, time_s)


class Hdr(Reel):
    def cels(self, kernel: Kernel, start: Fraction) -> Cels:
        with closing(self.recipe.radiance(kernel, start, None)) as moments:
            yield from (Cel(frame.time, radiance) for frame, radiance in moments)

    def facts(self) -> Facts:
        return [("Source", {"pq": "HDR10", "hlg": "HLG"}.get(self.recipe.source.transfer, "radiance"))]


class Ordinary(Reel):
    def cels(self, kernel: Kernel, start: Fraction) -> Cels:
        with ahead(self.recipe.source.frames(start), READ_AHEAD) as frames:
            yield from (Cel(frame.time, Array(frame.pixels), plain=True) for frame in frames)

    def facts(self) -> Facts:
        return [("Source", "SDR; try --expand")]


class Bracketed(Reel):
    def __init__(self, recipe: Convert) -> None:
        super().__init__(recipe)
        self.motion, self._convert = recipe.motion, recipe

    def cels(self, kernel: Kernel, start: Fraction) -> Cels:
        recipe, ev = replace(self._convert, motion=self.motion), self._convert.tables.ev
        latest: dict[int, Array] = {}
        with closing(recipe.merged(kernel, start, None, thorough=False)) as merges:
            for frame, shot, radiance in merges:
                latest[shot.slot] = shot.codes
                exposures = {
                    f"{ev[slot]:+.1f} EV": latest[slot] for slot in sorted(latest, key=ev.__getitem__)
                }
                yield Cel(frame.time, radiance, exposures=exposures)

    def facts(self) -> Facts:
        stops = "  ".join(f"{stop:.1f}" for stop in self._convert.tables.ev)
        return [("Exposures", f"{stops} EV"), ("Motion", self.motion)]

    def actions(self) -> Actions:
        return {"motion": motion_action(self)}


class Expanding(Reel):
    def __init__(self, recipe: Expand) -> None:
        super().__init__(recipe)
        self._expand, self._peak_nits = recipe, recipe.settings.peak

    def cels(self, kernel: Kernel, start: Fraction) -> Cels:
        with closing(self._expand.expanded(kernel, start, None)) as results:
            for frame, result in results:
                result = replace(result, peak=self._peak_nits)
                yield Cel(frame.time, result.radiance, expanded=result)

    def facts(self) -> Facts:
        return [("Peak", f"{self._peak_nits:.0f} nits")]

    def actions(self) -> Actions:
        return {"peak": self._step_peak}

    def meter(self, finisher: Finisher, radiance: Array, time_s: float | None) -> None:
        """No adaptation, which would darken the rest of the picture by what the lights gain."""
        grey, peak = math.log2(MID_GREY), math.log2(self._peak_nits / SDR_WHITE_NITS)
        finisher.is_still = time_s is None
        finisher.levels = Levels(average=grey, low=2 * grey - peak, high=peak)

    def _step_peak(self, step: int) -> str:
        beyond = [nits for nits in _PEAKS_NITS[::step] if (nits - self._peak_nits) * step > 0]
        self._peak_nits = beyond[0] if beyond else self._peak_nits
        return f"Peak: {self._peak_nits:.0f} nits"


def choose_reel(
    source: Source,
    *,
    expansion: Expansion | None,
    profile: Profile | None,
    ev: tuple[float, ...] | None,
    motion: str,
    tone: ToneMap,
    merge_tone: ToneMap,
) -> Reel:
    """Tell from the file what it holds. Bracketed footage is calibrated, and gets `merge_tone`."""
    if expansion:
        if ev:
            raise SettingError("ev", "is for bracketed footage, and --expand for ordinary; leave one out")
        return Expanding(Expand(source=source, settings=expansion, curve=profile, tone=tone))
    if ev or _alternates(source):
        return Bracketed(
            plan_conversion([source], profile=profile, ev=ev, motion=motion, tone=merge_tone, backend="auto")
        )
    if profile:
        raise SettingError(
            "profile", f"does not apply to {source.path}, which is not bracketed; leave it out"
        )
    if source.is_hdr:
        return Hdr(Tonemap(source=source, tone=tone))
    log.info("%s is neither HDR nor bracketed, and is shown as it is. --expand makes HDR of it.", source.path)
    return Ordinary(Tonemap(source=source, tone=tone))


def _alternates(source: Source) -> bool:
    try:
        return bool(sample_footage([source], None, enough=1).stacks)
    except HdrVideoError:  # if the file is damaged, playing it will say so
        return False
