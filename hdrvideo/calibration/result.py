"""What a calibration found, and how well."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hdrvideo.calibration.exposures import listed
from hdrvideo.calibration.profile import Profile

_GOOD_CODES, _FAIR_CODES = 1.5, 4.0  # mean error: about that of JPEG coding, and enough to show as a seam


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found.

    Attributes:
        profile: The camera.
        stack_ev: For each stack, the stops above its shortest exposure to merge with.
        measured_ev: The first stack's exposures as the pixels have them.
        stated_ev: The first stack's exposures as they were given, if they were.
        assumed_exponent: What the exposures were measured by, if they were not.
        exponent: The response's exponent in the mid-tones.
        method: The method whose curve was kept.
        errors_codes: For each method tried, the mean distance from held-out matches, in 8-bit codes.
        comparagrams: For each exposure step in stops, the summed comparagrams: RGB x short x long.
    """

    profile: Profile
    stack_ev: tuple[tuple[float, ...], ...]
    measured_ev: tuple[float, ...]
    stated_ev: tuple[float, ...] | None
    assumed_exponent: float | None
    exponent: float
    method: str
    errors_codes: dict[str, float]
    comparagrams: dict[float, np.ndarray]

    @property
    def ev(self) -> tuple[float, ...]:
        """The exposures to merge the first stack with."""
        return self.stack_ev[0]

    @property
    def error_codes(self) -> float:
        return self.errors_codes[self.method]

    @property
    def quality(self) -> Literal["good", "fair", "poor"]:
        if self.error_codes < _GOOD_CODES:
            return "good"
        return "fair" if self.error_codes < _FAIR_CODES else "poor"

    def summary(self) -> str:
        """A few lines for the user."""
        if self.stated_ev is None:
            source = f"measured, assuming an exponent of {self.assumed_exponent:g}"
        elif np.allclose(self.ev, self.stated_ev):
            source = "as stated"
        else:
            source = f"corrected from {listed(self.stated_ev)}"
        profile = self.profile
        middle = profile.response.shape[1] // 2
        noise = np.mean(profile.noise[:, middle] / profile.response[:, middle])
        black, clip = (
            "/".join(f"{255 * code:.0f}" for code in level) for level in (profile.black, profile.clip)
        )
        colour = (
            f"when one channel clips, the others are {profile._crosstalk:.2f} stops off"
            if profile._crosstalk
            else "the channels clip independently"
        )
        return (
            f"Exposures: {listed(self.ev)} stops ({source})\n"
            f"Response: {self.method}, exponent {self.exponent:.2f}; "
            f"{self.quality} fit, {self.error_codes:.2f} codes from held-out pixels\n"
            f"Levels: black {black}, clipping from {clip} of 255; noise {noise:.1%} in the mid-tones\n"
            f"Colour: {colour}"
        )
