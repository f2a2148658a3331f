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
        """Two lines for a photographer."""
        if self.stated_ev is None:
            source = "measured from the pictures"
        elif np.allclose(self.ev, self.stated_ev):
            source = "as stated"
        else:
            source = f"corrected from {listed(self.stated_ev)}"
        return f"Exposures: {listed(self.ev)} stops ({source})\nCamera response: a {self.quality} fit"

    def details(self) -> str:
        """The fit in technical terms, for `--verbose` and the plot."""
        profile = self.profile
        middle = profile.response.shape[1] // 2
        noise = np.mean(profile.noise[:, middle] / profile.response[:, middle])
        black, clip = (
            "/".join(f"{255 * code:.0f}" for code in level) for level in (profile.black, profile.clip)
        )
        assumed = " (assumed)" if self.assumed_exponent else ""
        return (
            f"Response: {self.method}, exponent {self.exponent:.2f}{assumed}; "
            f"{self.error_codes:.2f} codes from held-out pixels\n"
            f"Levels: black {black}, clipping from {clip} of 255; noise {noise:.1%} in the mid-tones; "
            f"crosstalk {profile._crosstalk:.2f} stops"
        )
