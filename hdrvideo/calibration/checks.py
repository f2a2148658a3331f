"""What `calibrate` accepts, and its advice for footage that cannot support a fit."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hdrvideo.calibration.comparagram import Matches
from hdrvideo.calibration.samples import CODE, Samples, Stack, check_stack
from hdrvideo.errors import HdrVideoError, SettingError

log = logging.getLogger(__name__)

StatedEv = Sequence[float] | Sequence[Sequence[float]] | None

_MAX_STEP_STOPS = 20  # even 16-bit frames have no range in common beyond this
_MIN_MATCHES = 4  # fewer points cannot fix a step and a curve
_MIN_CONTRAST = 0.15  # of the brightest code, within some frame: with less, the curve is seen at one point
_OUTLIER_SHARE = 0.002  # of the patches, at either end: hot pixels and glints are not contrast
_ALL_CLIPPED = 1 - 3 * CODE  # a mean code: compression leaves a white frame this high
# Ratios of mean codes from the first frame to the last. Noise and motion change the mean by less.
_DARKER, _BRIGHTER = 1.05, 1.03


def group_stacks(
    stacks: Sequence[Stack], ev: StatedEv, moving: bool
) -> tuple[list[list[Stack]], list[np.ndarray] | None]:
    """Stacks that share their exposures, and the stated exposures of each such group."""
    if not len(stacks):
        raise HdrVideoError("calibration needs at least one stack of exposures")
    for stack in stacks:
        check_stack(stack)
    shared = moving if ev is None else all(np.ndim(item) == 0 for item in ev)
    groups = [list(stacks)] if shared else [[stack] for stack in stacks]
    if any(len(stack) != len(group[0]) for group in groups for stack in group):
        raise HdrVideoError("stacks that share their exposures must have the same number of frames")
    if ev is None:
        return groups, None
    stated = [np.asarray(row, float) for row in ([ev] if shared else ev)]
    if [row.shape for row in stated] != [(len(group[0]),) for group in groups]:
        raise SettingError("ev", "must give one exposure for each frame of a stack")
    if not all(0 <= b - a <= _MAX_STEP_STOPS for row in stated for a, b in pairwise(row.tolist())):
        raise SettingError(
            "ev", f"must rise from the shortest exposure, by at most {_MAX_STEP_STOPS} stops a frame"
        )
    if not any(np.ptp(row) for row in stated):
        log.warning("The stated exposures are all equal, so they are measured from the pixels instead.")
        return groups, None
    return groups, [row - row[0] for row in stated]


def check_scene(brackets: Sequence[Samples]) -> None:
    means = np.array([samples.median[[0, -1]].mean(axis=(1, 2)) for samples in brackets])
    if means.min() > _ALL_CLIPPED:
        raise HdrVideoError("cannot calibrate: every frame is clipped. Use shorter exposures.")
    if means.max() < 2 * brackets[0].code_step:
        raise HdrVideoError("cannot calibrate: every frame is black. Use longer exposures, or more light.")
    if (means[:, 0] > _DARKER * means[:, 1]).any():
        raise HdrVideoError("cannot calibrate: the frames get darker. Give the shortest exposure first.")
    if (means[:, 1] < _BRIGHTER * means[:, 0]).all():
        raise HdrVideoError(
            "cannot calibrate: the frames all have the same exposure. "
            "Turn automatic exposure off, and shoot exposures 1 to 3 stops apart."
        )
    ranks = [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE]
    ends = [np.quantile(samples.median[..., ::4], ranks, axis=-1) for samples in brackets]
    if all((high - low).max() < _MIN_CONTRAST * high.max() for low, high in ends):
        raise HdrVideoError(
            "cannot calibrate: the scene is too flat to compare its exposures. Include light and shade."
        )


def check_overlap(matches: Matches) -> None:
    if len(matches.pair) < _MIN_MATCHES:
        raise HdrVideoError(
            "cannot calibrate: too little is between black and clipped in two neighbouring exposures. "
            "Bring the exposures closer together."
        )
