"""What a user chooses about an expansion."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hdrvideo.colour.transfer import PQ_PEAK_NITS, SDR_WHITE_NITS
from hdrvideo.errors import check_choice, check_range

# Of a distance from 0 to 1. The Gaussian ends at three sigma, and is lowered to meet zero there.
KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda distance: np.maximum(np.exp(-4.5 * distance**2) - math.exp(-4.5), 0),
    "cone": lambda distance: np.maximum(1 - distance, 0),
}


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """How SDR is expanded.

    Attributes:
        peak: The nits that a lamp reaches and nothing passes. SDR white is 203.
        kernel: How a light's influence fades with distance and time: "gaussian" or "cone".
        boost: At 0, a highlight rises only as far as its clipping shows that it did in the scene. At 1,
            every highlight rises, clipped or not, and white reaches the peak.
    """

    peak: float = 1000.0
    kernel: str = "gaussian"
    boost: float = 0.0

    def __post_init__(self) -> None:
        check_range("peak", self.peak, SDR_WHITE_NITS, PQ_PEAK_NITS)
        check_choice("kernel", self.kernel, KERNELS)
        check_range("boost", self.boost, 0, 1)
