"""What a user chooses about an expansion."""

from dataclasses import dataclass

from hdrvideo.colour.transfer import PQ_PEAK_NITS, SDR_WHITE_NITS
from hdrvideo.errors import check_choice, check_range
from hdrvideo.stages.expand.density import KERNELS


@dataclass(frozen=True, kw_only=True)
class Expansion:
    """How SDR is expanded.

    Attributes:
        peak: The nits that a lamp reaches and nothing passes. SDR white is 203.
        kernel: How a light's influence fades with distance and time: "gaussian" or "cone".
    """

    peak: float = 1000.0
    kernel: str = "gaussian"

    def __post_init__(self) -> None:
        check_range("peak", self.peak, SDR_WHITE_NITS, PQ_PEAK_NITS)
        check_choice("kernel", self.kernel, KERNELS)
