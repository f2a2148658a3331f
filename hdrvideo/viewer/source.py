"""What the viewer watches: a camera, the demo or a file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

from hdrvideo.frame import time_label
from hdrvideo.stages.composite import MOTIONS, Compositing
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import Rendered
from hdrvideo.viewer.keys import cycled

Actions = dict[str, Callable[[int], str | None]]  # by `keys.Binding.action`; each gives a notice to show
Facts = list[tuple[str, str]]

WAIT_S = 0.01  # the longest that a source with nothing new may keep the window from its events


class ViewerSource(ABC):
    processor: Processor
    pixel_aspect = 1.0
    expands = False  # whether its frames have an expand map

    @abstractmethod
    def advance(self) -> Rendered | None:
        """The next frame, with its `shown` picture, if it is due."""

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


class _Merging(Protocol):
    settings: Compositing


def merge_actions(merger: _Merging) -> Actions:
    def motion(step: int) -> str:
        merger.settings = replace(merger.settings, motion=cycled(MOTIONS, merger.settings.motion, step))
        return f"Motion: {merger.settings.motion}"

    def denoise(_: int) -> str:
        merger.settings = replace(merger.settings, denoise=not merger.settings.denoise)
        return f"Denoise: {'on' if merger.settings.denoise else 'off'}"

    return {"motion": motion, "denoise": denoise}


def merge_facts(merger: _Merging) -> Facts:
    return [("Motion", merger.settings.motion + ", denoised" * merger.settings.denoise)]


def exposures_row(exposures_s: Iterable[float]) -> tuple[str, str]:
    return "Exposures", f"{'  '.join(map(time_label, exposures_s))} s"


def clock_label(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes}:{seconds:02}"
