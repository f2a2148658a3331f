"""Alternating exposures, or synchronised cameras, to radiance."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import GRAPHS
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Kernel
from hdrvideo.compute.kernel import BACKENDS
from hdrvideo.errors import HdrVideoError, SettingError, check_choice
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Recipe
from hdrvideo.jobs.survey import TimeRange, sized_like, survey
from hdrvideo.media.overlap import ahead
from hdrvideo.media.source import Source
from hdrvideo.stages.cadence import label_delay, labelled
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.denoise.restarts import Restarts
from hdrvideo.stages.stage import RadianceStage
from hdrvideo.stages.tone.operators import ToneMap


@dataclass(frozen=True, kw_only=True)
class Convert(Recipe):
    """`others` are further cameras. With them, slots follow the cameras, and `source` is slot 0."""

    tables: Tables
    settings: Compositing

    def stage(self, kernel: Kernel) -> RadianceStage:
        is_final = self.settings.quality == "final"  # a player needs an even pace more than an exact seek
        restarts = Restarts(len(self.tables.ev) / self.source.rate) if is_final else None
        return Compositor(kernel, self.tables, self.settings, restarts)

    @property
    def reading_frames(self) -> int:
        return 1 if self.others else label_delay(len(self.tables.ev)) + len(self.tables.ev)

    @contextmanager
    def reading(self, stage: RadianceStage, start: Fraction) -> Iterator[Iterator[Frame]]:
        bracket = Bracket(self.tables.profile, self.tables.ev)

        def read(source: Source) -> Iterator[Frame]:
            with closing(source.frames(start)) as frames:
                yield from frames if self.others else labelled(frames, bracket)

        with ExitStack() as stack:
            frames, *others = (
                stack.enter_context(ahead(read(source), READ_AHEAD)) for source in (self.source, *self.others)
            )
            yield self._synchronised(frames, others, bracket) if others else frames

    def _synchronised(
        self, frames: Iterator[Frame], others: list[Iterator[Frame]], bracket: Bracket
    ) -> Iterator[Frame]:
        followers = [_Follower(*pair) for pair in zip(self.others, others, strict=True)]
        for frame in frames:
            seen = (sized_like(follower.nearest(frame.time).pixels, self.source) for follower in followers)
            rest = (
                Frame(pixels, frame.time, bracket=bracket, slot=slot) for slot, pixels in enumerate(seen, 1)
            )
            yield replace(frame, bracket=bracket, others=tuple(rest))


def plan_conversion(
    sources: Sequence[Source],
    *,
    profile: Profile | None = None,
    ev: tuple[float, ...] | None = None,
    tables: Tables | None = None,
    graph: str | None = None,
    settings: Compositing,
    tone: ToneMap,
    backend: str,
    time_range: TimeRange = (None, None),
) -> Convert:
    """Look at the footage, calibrate if need be, and build the tables."""
    for setting, value, choices in (
        ("graph", graph or "tree", GRAPHS),
        ("backend", backend, BACKENDS),
    ):
        check_choice(setting, value, choices)
    try:
        profile, ev, seen_ev = survey(
            sources, *((tables.profile, tables.ev) if tables else (profile, ev)), time_range
        )
    except SettingError as error:
        raise SettingError("tables" if tables else error.setting, error.problem) from None
    tables = tables or Tables.build(profile, ev, graph=graph or "tree")
    return Convert(
        source=sources[0],
        others=tuple(sources[1:]),
        tables=tables,
        settings=replace(settings, look_ahead=True, measured_ev=seen_ev),
        tone=tone,
        backend=backend,
    )


class _Follower:
    """Another camera's frames, matched to the first's by time. If it stops early, its last frame stays."""

    def __init__(self, source: Source, frames: Iterator[Frame]) -> None:
        if (first := next(frames, None)) is None:
            raise HdrVideoError(
                f"{source.path} ends before the first video does; trim them to the same length"
            )
        self._frames, self._now, self._next = frames, first, next(frames, None)

    def nearest(self, time: Fraction) -> Frame:
        while self._next and abs(self._next.time - time) <= abs(self._now.time - time):
            self._now, self._next = self._next, next(self._frames, None)
        return self._now
