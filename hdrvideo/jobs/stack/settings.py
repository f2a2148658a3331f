"""The choices in merging a stack, or a whole shoot of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_SPAN_STOPS, MAX_STEP_STOPS
from hdrvideo.errors import SettingError, check_choice, check_range, check_type
from hdrvideo.jobs.long.batch import PLACEHOLDER
from hdrvideo.stages.composite import MOTIONS

ALIGNMENTS = ("auto", "mtb", "off")
ESTIMATORS = ("ccrf", "debevec")
EXTREMES = ("discard", "clamp")
_RATES = (0.001, 1000)  # frames a second
MAX_SHOTS = 64  # half-stop steps over the widest span; more are footage, or several brackets


@dataclass(frozen=True, kw_only=True)
class Merging:
    """How a stack is merged.

    Attributes:
        times: Each shot's exposure time in seconds, in the order of the files. It overrides what they say.
        ev: The same in stops, from any origin.
        profile: The camera. By default it is calibrated from the shots.
        count: How many shots a bracket has. By default that is found from the files.
        align: "auto" is to a fraction of a pixel, with rotation; "mtb" is by whole pixels.
        motion: "reject" takes out what the reference does not show; "flow" first moves it into place.
        reference: The shot whose moment and framing are kept. By default, that which best exposes what moves.
        estimator: Through the tables, or by Debevec's weighted mean.
        extremes: What that mean does with black and clipped codes. By default it discards them.
    """

    times: Sequence[float] | None = None
    ev: Sequence[float] | None = None
    profile: Profile | None = None
    count: int | None = None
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
        if self.profile is not None:
            check_type("profile", self.profile, Profile)
        if self.count is not None:
            check_type("count", self.count, int)
            check_range("count", self.count, 2, MAX_SHOTS)
        if self.times is not None and self.ev is not None:
            raise SettingError("ev", "and --times both give the exposures; leave one out")
        if self.times is not None and not all(0 < time_s < math.inf for time_s in self.times):
            raise SettingError("times", "must be seconds above 0")
        if self.stops is not None and is_too_wide(self.stops):
            limits = f"steps of at most {MAX_STEP_STOPS} stops, and span at most {MAX_SPAN_STOPS}"
            raise SettingError(self.exposures_setting, f"must be in {limits}")

    @property
    def stops(self) -> Sequence[float] | None:
        """The exposures that the user gave, in either form."""
        return self.ev if self.times is None else [math.log2(time_s) for time_s in self.times]

    @property
    def exposures_setting(self) -> str:
        return "ev" if self.times is None else "times"


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What is written. In a shoot, each name holds {name}.

    Attributes:
        shared_scale: All brackets get one radiance scale, from EXIF, and one tone mapping.
        rate: Frames a second, for a timelapse.
    """

    path: Path
    profile: Path | None = None
    curve: Path | None = None
    overwrite: bool = False
    resume: bool = False
    shared_scale: bool = False
    rate: Fraction | None = None

    def __post_init__(self) -> None:
        if self.rate is not None:
            check_range("rate", float(self.rate), *_RATES)

    def named(self, name: str) -> "Outputs":
        def fill(template: Path) -> Path:
            return Path(str(template).replace(PLACEHOLDER, name))

        return replace(
            self,
            path=fill(self.path),
            profile=self.profile and fill(self.profile),
            curve=self.curve and fill(self.curve),
        )


def is_too_wide(stops: Sequence[float]) -> bool:
    """Whether the tables cannot join these exposures. Any that are not finite count."""
    ordered = sorted(stops)
    steps = (b - a for a, b in pairwise(ordered))
    return (
        not all(step <= MAX_STEP_STOPS for step in steps)
        or max(stops, default=0) - min(stops, default=0) > MAX_SPAN_STOPS
    )
