"""One instant of a camera or a file, as the viewer and a recording see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hdrvideo.compute import Array
from hdrvideo.stages.expand.expanded import Expanded


@dataclass(frozen=True, eq=False)
class Moment:
    """Valid until the next one is asked for.

    Attributes:
        shown: uint8 sRGB.
        radiance: None for a camera's plain picture.
        exposures: The latest frame of each exposure, shortest first, by caption.
        expanded: What `radiance` came from, if it is expanded SDR.
    """

    shown: Array
    radiance: Array | None = None
    exposures: Mapping[str, Array] = field(default_factory=dict)
    expanded: Expanded | None = None
