"""How far clipping in one channel disturbs the other two.

A camera's sensor clips before its colour matrix is applied. The matrix subtracts a share of each channel
from the others, so once one has stopped rising, the others rise too fast while they still look well exposed.
"""

from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.comparagram import match
from hdrvideo.calibration.exposures import fit_unknown_steps
from hdrvideo.calibration.levels import CodeLevels
from hdrvideo.calibration.profile import NEAR_CLIP
from hdrvideo.calibration.samples import Samples

_MAX_UNCERTAINTY_STOPS = 0.1  # a match less sure than this cannot show a typical camera's crosstalk
_WORST_RANK = 0.9  # the error grows with the over-exposure, so most matches show only its beginning
_LEAST_STOPS = 0.06  # noise and the curve's own error leave less than this in a camera that has no crosstalk
_TYPICAL_STOPS = 0.2  # of consumer cameras
_ENOUGH_MATCHES = 24  # about half a stop of colour in two channels; fewer come from greys, which clip at once


def measure_crosstalk(
    brackets: Sequence[Samples], levels: CodeLevels, moving: bool, exponent: float, stated: np.ndarray | None
) -> float:
    """The error in stops of channels that have not clipped, in pixels where another has. 0 if there is none.

    They are compared with a response that is fitted to the other pixels. Footage and compressed pictures
    that show too little to tell are taken to come from a typical camera.
    """
    pairs = sum(len(samples.median) - 1 for samples in brackets)
    curve, steps = fit_unknown_steps(match(brackets, levels, moving, "unclipped"), pairs, exponent)
    scale = 1 if stated is None or not steps.any() else np.abs(stated).sum() / np.abs(steps).sum()
    # Ranks alone blur the error, so places are compared even in footage. Motion can only add to the result.
    clipped = match(brackets, levels, False, "clipped")
    uncertainty = scale * clipped.uncertainty(curve)
    excess = scale * np.abs(clipped.gaps(curve) - steps[clipped.pair]) - uncertainty
    excess = excess[(uncertainty < _MAX_UNCERTAINTY_STOPS) & (clipped.long < NEAR_CLIP[1])]
    stops = round(float(np.quantile(excess, _WORST_RANK)), 3) if len(excess) else 0.0
    if len(excess) < _ENOUGH_MATCHES and (moving or levels.scatter > 0):
        return max(stops, _TYPICAL_STOPS)
    return stops if stops > _LEAST_STOPS else 0.0
