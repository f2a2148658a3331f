"""Alternating exposures, or synchronised cameras, to radiance."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import GRAPHS
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Deferred, Kernel
from hdrvideo.compute.kernel import BACKENDS
from hdrvideo.errors import HdrVideoError, SettingError, check_choice
from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Moments, Recipe
from hdrvideo.jobs.survey import Stretch, sized_like, survey
from hdrvideo.media.overlap import ahead
from hdrvideo.media.source import Source
from hdrvideo.stages.cadence import label_delay, labelled
from hdrvideo.stages.composite import MOTIONS, Compositor
from hdrvideo.stages.finish import Finisher, darkest_average
from hdrvideo.stages.tone.operators import ToneMap

_Merges = Generator[tuple[Frame, Frame, Deferred], None, None]


@dataclass(frozen=True, kw_only=True)
class Convert(Recipe):
    """`others` are further cameras. With them, slots follow the cameras, and `source` is slot 0."""

    tables: Tables
    motion: str
    seen_ev: tuple[float, ...] | None = None

    @property
    def context_frames(self) -> int:
        return 1 if self.others else label_delay(len(self.tables.ev)) + 2 * len(self.tables.ev)

    def finisher(self, kernel: Kernel, peak_nits: float) -> Finisher:
        return Finisher(kernel, self.tone, peak_nits=peak_nits, darkest=darkest_average(self.tables.ev))

    def radiance(self, kernel: Kernel, start: Fraction | None, end: Fraction | None) -> Moments:
        with closing(self.merged(kernel, start, end, thorough=True)) as merges:
            yield from ((frame, radiance) for frame, _, radiance in merges)

    def merged(
        self, kernel: Kernel, start: Fraction | None, end: Fraction | None, *, thorough: bool
    ) -> _Merges:
        """Each frame, what it was found to be, and its radiance."""
        compositor = Compositor(kernel, self.tables, self.motion, thorough=thorough, seen_ev=self.seen_ev)
        with ExitStack() as stack:
            frames, *others = (
                stack.enter_context(ahead(source.frames(start, end), READ_AHEAD))
                for source in (self.source, *self.others)
            )
            yield from (
                self._cameras(compositor, frames, others) if others else self._cycles(compositor, frames)
            )

    def _cycles(self, compositor: Compositor, frames: Iterator[Frame]) -> _Merges:
        waiting: deque[Frame] = deque()

        def noted() -> Iterator[tuple[np.ndarray, float]]:
            for frame in frames:
                waiting.append(frame)
                yield frame.pixels, float(frame.time)

        for shot, radiance in compositor.stream(labelled(noted(), self.tables.profile, self.tables.ev)):
            yield waiting.popleft(), shot, radiance

    def _cameras(
        self, compositor: Compositor, frames: Iterator[Frame], others: list[Iterator[Frame]]
    ) -> _Merges:
        followers = [_Follower(*pair) for pair in zip(self.others, others, strict=True)]
        for frame in frames:
            seen = (sized_like(follower.nearest(frame.time).pixels, self.source) for follower in followers)
            shots = [
                Frame(pixels, frame.time, slot=slot) for slot, pixels in enumerate([frame.pixels, *seen])
            ]
            yield frame, shots[0], compositor.together(shots[0], shots[1:])


def plan_conversion(
    sources: Sequence[Source],
    *,
    profile: Profile | None = None,
    ev: tuple[float, ...] | None = None,
    tables: Tables | None = None,
    graph: str | None = None,
    motion: str,
    tone: ToneMap,
    backend: str,
    stretch: Stretch = (None, None),
) -> Convert:
    """Look at the footage, calibrate if need be, and build the tables."""
    for setting, value, choices in (
        ("graph", graph or "tree", GRAPHS),
        ("motion", motion, MOTIONS),
        ("backend", backend, BACKENDS),
    ):
        check_choice(setting, value, choices)
    try:
        profile, ev, seen_ev = survey(
            sources, *((tables.profile, tables.ev) if tables else (profile, ev)), stretch
        )
    except SettingError as error:
        raise SettingError("tables" if tables else error.setting, error.problem) from None
    tables = tables or Tables.build(profile, ev, graph=graph or "tree")
    return Convert(
        source=sources[0],
        others=tuple(sources[1:]),
        tables=tables,
        seen_ev=seen_ev,
        motion=motion,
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
