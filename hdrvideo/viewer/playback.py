"""Each kind of file that `play` shows, with its own keys and facts."""

import logging
from dataclasses import replace

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.transfer import PQ_PEAK_NITS, SDR_WHITE_NITS
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.recipes.convert import plan_conversion
from hdrvideo.jobs.recipes.expand import Expand
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.jobs.recipes.tonemap import Tonemap
from hdrvideo.jobs.survey import sample_footage
from hdrvideo.media.source import Source
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import PassThrough, RadianceStage
from hdrvideo.stages.tone.operators import ToneMap
from hdrvideo.viewer.source import Actions, Facts, merge_actions, merge_facts

log = logging.getLogger(__name__)

_PEAKS_NITS = (SDR_WHITE_NITS, 400, 600, 1000, 1500, 2000, 4000, PQ_PEAK_NITS)


class Playback:
    """A recipe as `play` runs it. This one is for HDR files."""

    def __init__(self, kernel: Kernel, recipe: Recipe, stage: RadianceStage) -> None:
        self.recipe = recipe
        output = Output(is_still=recipe.source.is_still)
        self.processor = Processor(kernel, stage, recipe.tone, output, store_radiance=True)

    def facts(self) -> Facts:
        return [("Source", {"pq": "HDR10", "hlg": "HLG"}.get(self.recipe.source.transfer, "radiance"))]

    def actions(self) -> Actions:
        """After any of them the frame is made again."""
        return {}


class _Ordinary(Playback):
    def facts(self) -> Facts:
        return [("Source", "SDR; try --expand")]


class _Bracketed(Playback):
    def __init__(self, kernel: Kernel, recipe: Recipe, stage: Compositor) -> None:
        super().__init__(kernel, recipe, stage)
        self._compositor = stage

    def facts(self) -> Facts:
        stops = "  ".join(f"{stop:.1f}" for stop in self._compositor.tables.ev)
        return [("Exposures", f"{stops} EV"), *merge_facts(self._compositor)]

    def actions(self) -> Actions:
        return merge_actions(self._compositor)


class _Expanding(Playback):
    def __init__(self, kernel: Kernel, recipe: Recipe, stage: Expander) -> None:
        super().__init__(kernel, recipe, stage)
        self._expander = stage
        self.processor.output.keeps_exposure = True  # or the rest would darken by what the lights gain

    def facts(self) -> Facts:
        return [("Peak", f"{self._expander.settings.peak:.0f} nits")]

    def actions(self) -> Actions:
        return {"peak": self._step_peak}

    def _step_peak(self, step: int) -> str:
        present = self._expander.settings.peak
        peak_nits = next((nits for nits in _PEAKS_NITS[::step] if (nits - present) * step > 0), present)
        self._expander.settings = replace(self._expander.settings, peak=peak_nits)
        return f"Peak: {peak_nits:.0f} nits"


def playback_of(kernel: Kernel, recipe: Recipe) -> Playback:
    stage = recipe.stage(kernel)
    if isinstance(stage, Compositor):
        return _Bracketed(kernel, recipe, stage)
    if isinstance(stage, Expander):
        return _Expanding(kernel, recipe, stage)
    return (
        Playback(kernel, recipe, stage) if recipe.source.is_hdr else _Ordinary(kernel, recipe, PassThrough())
    )


def choose_recipe(
    source: Source,
    *,
    expansion: Expansion | None,
    profile: Profile | None,
    ev: tuple[float, ...] | None,
    compositing: Compositing,
) -> Recipe:
    """Tell from the file what it holds. Bracketed footage is calibrated. The tone is left to the caller."""
    tone = ToneMap()
    if expansion:
        if ev:
            raise SettingError("ev", "is for bracketed footage, and --expand for ordinary; leave one out")
        return Expand(source=source, settings=expansion, curve=profile, tone=tone)
    if ev or _alternates(source):
        return plan_conversion(
            [source], profile=profile, ev=ev, settings=compositing, tone=tone, backend="auto"
        )
    if profile:
        raise SettingError(
            "profile", f"does not apply to {source.path}, which is not bracketed; leave it out"
        )
    if not source.is_hdr:
        log.info(
            "%s is neither HDR nor bracketed, and is shown as it is. --expand makes HDR of it.", source.path
        )
    return Tonemap(source=source, tone=tone)


def _alternates(source: Source) -> bool:
    try:
        return bool(sample_footage([source], None, enough=1).stacks)
    except HdrVideoError:  # if the file is damaged, playing it will say so
        return False
