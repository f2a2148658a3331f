"""The choices in merging a stack."""

from dataclasses import dataclass
from pathlib import Path

from hdrvideo.errors import SettingError, check_choice
from hdrvideo.stages.composite import MOTIONS

ALIGNMENTS = ("auto", "mtb", "off")
ESTIMATORS = ("ccrf", "debevec")
EXTREMES = ("discard", "clamp")


@dataclass(frozen=True, kw_only=True)
class Merging:
    """How a stack is merged.

    Attributes:
        align: "auto" is to a fraction of a pixel, with rotation; "mtb" is by whole pixels.
        motion: "reject" takes out what the reference does not show; "flow" first moves it into place.
        reference: The shot whose moment and framing are kept. By default the best exposed.
        estimator: Through the tables, or by Debevec's weighted mean.
        extremes: What that mean does with black and clipped codes. By default it discards them.
    """

    align: str = "auto"
    motion: str = "reject"
    reference: Path | None = None
    estimator: str = "ccrf"
    extremes: str | None = None

    def __post_init__(self) -> None:
        check_choice("align", self.align, ALIGNMENTS)
        check_choice("motion", self.motion, MOTIONS)
        check_choice("estimator", self.estimator, ESTIMATORS)
        if self.extremes is not None:
            check_choice("extremes", self.extremes, EXTREMES)
            if self.estimator != "debevec":
                raise SettingError("extremes", "is only for --estimator debevec")
