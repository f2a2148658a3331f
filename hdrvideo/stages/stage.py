"""What the processor asks of its stages, and the rendered frame that they hand on."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, TypeVar

from hdrvideo.colour.primaries import REC709, Primaries
from hdrvideo.compute import Array
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame

if TYPE_CHECKING:
    from hdrvideo.stages.expand.expanded import Expanded

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Rendered:
    """What the stages made of a frame. Its buffers are valid until the next frame is advanced.

    Attributes:
        radiance: Linear, in `primaries`. None for a frame that is shown as it is.
        exposures: The latest frame of each exposure that went into a merge.
        expanded: What `radiance` came from, if it is expanded SDR.
        shown: uint8 sRGB, if it has been made for a screen.
    """

    source: Frame
    radiance: Picture | None = None
    primaries: Primaries = REC709
    exposures: Sequence[Frame] = ()
    expanded: "Expanded | None" = None
    shown: Array | None = None

    @property
    def peak_nits(self) -> float | None:
        """The brightest light, if the radiance has an absolute scale."""
        return self.expanded.peak if self.expanded else self.source.peak_nits


class Stateful(ABC):
    """A stage that remembers earlier frames.

    Its `advance` takes each real frame once, in order of time, and updates the memory before it returns.
    So a caller may drop a deferred result without running it. Warming up is done on another instance.
    """

    @property
    def settling_frames(self) -> int:
        """After this many frames, the result no longer shows which frame was the first."""
        return 0

    @abstractmethod
    def reset(self) -> None:
        """Forget all frames."""

    @abstractmethod
    def rescale(self, factor: float) -> None:
        """From now on the same light has `factor` times the radiance, because the bracket has moved."""


class RadianceStage(Stateful):
    """From frames to radiance: by merging, expanding or decoding.

    Attributes:
        absolute: Radiance of 1.0 is SDR white, so HDR output needs no metering.
    """

    absolute = False

    @property
    def look_ahead(self) -> int:
        """How many later frames it can use."""
        return 0

    def last_restart(self, time: Fraction) -> Fraction:
        """The time by which it must have settled, to give the frames of an unbroken run from `time` on."""
        return time

    @abstractmethod
    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        """`later` are the frames that follow, as far as they are known."""

    def prepare(self, frame: Frame) -> None:
        """Before all else that is done with a frame that has just arrived, so that spare cores can begin."""

    def remember(self, frame: Frame) -> None:
        """Take a frame that only serves later ones."""
        self.advance(frame)

    def reset(self) -> None:
        """Only a stage that remembers has anything to do, here and in `rescale`."""

    def rescale(self, factor: float) -> None: ...


class PassThrough(RadianceStage):
    """For ordinary frames that are shown as they are."""

    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        return Rendered(frame)


def with_later(items: Iterable[Item], count: Callable[[], int]) -> Iterator[tuple[Item, tuple[Item, ...]]]:
    """Each item with the `count()` items after it, or as many as there are."""
    waiting: deque[Item] = deque()
    for item in items:
        waiting.append(item)
        while len(waiting) > count():
            yield waiting.popleft(), tuple(waiting)
    while waiting:
        yield waiting.popleft(), tuple(waiting)
