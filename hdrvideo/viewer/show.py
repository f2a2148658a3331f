"""What the viewer watches: a camera, the demo or a file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Protocol

from hdrvideo.compute import Kernel
from hdrvideo.frame import time_label
from hdrvideo.jobs.moment import Moment
from hdrvideo.stages.composite import MOTIONS
from hdrvideo.stages.finish import Finisher
from hdrvideo.viewer.keys import cycled

Actions = dict[str, Callable[[int], str | None]]  # by `keys.Binding.action`; each gives a notice to show
Facts = list[tuple[str, str]]

WAIT_S = 0.01  # the longest that a show with nothing new may keep the window from its events


class Show(ABC):
    kernel: Kernel
    finisher: Finisher
    pixel_aspect = 1.0
    expands = False  # whether its moments have an expand map

    @abstractmethod
    def advance(self) -> Moment | None:
        """The next moment, if it is due."""

    @abstractmethod
    def actions(self) -> Actions:
        """Those that it adds to the viewer's own."""

    @abstractmethod
    def facts(self) -> Facts:
        """Rows for the overlay."""

    @property
    def finished(self) -> bool:
        return False

    @property
    def badge(self) -> str:
        """A state that must be seen even with the overlay hidden."""
        return ""


class _HasMotion(Protocol):
    motion: str


def motion_action(merger: _HasMotion) -> Callable[[int], str]:
    def change(step: int) -> str:
        merger.motion = cycled(MOTIONS, merger.motion, step)
        return f"Motion: {merger.motion}"

    return change


def exposures_row(exposures_s: Iterable[float]) -> tuple[str, str]:
    return "Exposures", f"{'  '.join(map(time_label, exposures_s))} s"


def clock_label(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes}:{seconds:02}"
