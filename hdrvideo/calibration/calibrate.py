"""From stacks of differently exposed frames to a `Profile` and the exposures."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from hdrvideo.calibration.checks import StatedEv, check_overlap, check_scene, group_stacks
from hdrvideo.calibration.comparagram import Matches, Part, comparagram, match
from hdrvideo.calibration.crosstalk import measure_crosstalk
from hdrvideo.calibration.curve import Curve
from hdrvideo.calibration.debevec import fit_debevec
from hdrvideo.calibration.exposures import check_steps, estimate_steps, ev_from_steps, fit_unknown_steps
from hdrvideo.calibration.levels import CodeLevels, as_noise_floor, measure_levels
from hdrvideo.calibration.noise import measure_noise
from hdrvideo.calibration.preferred import fit_preferred
from hdrvideo.calibration.profile import GAMMAS, SAMPLES, Profile, with_changes
from hdrvideo.calibration.result import Calibration
from hdrvideo.calibration.samples import CODE, Samples, Stack, dark_level, sample
from hdrvideo.calibration.spline import USUAL_EXPONENT, fit_spline, mid_exponent
from hdrvideo.errors import check_choice, check_range

log = logging.getLogger(__name__)

Method = Literal["auto", "preferred", "spline", "debevec"]
METHODS: tuple[Method, ...] = get_args(Method)

# The sample, which bounds the time taken: the most and fewest patches in a frame, and the aim for all frames.
_PATCHES, _MIN_PATCHES, _PATCHES_IN_ALL_FRAMES = 64_000, 4_000, 400_000
_MAX_POOLED_STACKS = 32  # more cycles of one bracket would leave too few patches in each
# A factor on the preferred model's error. A near tie goes to the spline, because the model's shoulder climbs
# without end where no pixel says otherwise.
_PREFERRED_PENALTY = 1.2
_SAME_BLACK = 1.5 * CODE  # black levels that are closer differ by rounding
_FLOOR_PENALTY = 1.2  # a factor on its error: a near tie goes to the offset, which is the simpler
_SAME_STEP_STOPS = 0.1  # steps this close share a comparagram in the plot


def calibrate(
    stacks: Sequence[Stack],
    ev: StatedEv = None,
    *,
    method: Method = "auto",
    moving: bool = False,
    dark: np.ndarray | None = None,
    exponent: float = USUAL_EXPONENT,
    name: str = "camera",
) -> Calibration:
    """Find a camera's response, levels and noise from a bounded sample of its pictures.

    Args:
        stacks: Each holds uint8 or uint16 RGB frames of one scene, shortest exposure first.
        ev: Stops above the shortest exposure: one list for all stacks, or one for each. None measures them.
        method: "auto" keeps whichever of "preferred" and "spline" predicts held-out pixels better.
        moving: The stacks are cycles of one bracket in footage, whose pixels need not correspond.
        dark: A frame taken with the lens covered. It gives the black level, and its pattern is subtracted.
        exponent: The mid-tone exponent to assume when `ev` is None: 1 for linear frames.
        name: The profile's name.

    Raises:
        HdrVideoError: The frames cannot support a fit.
    """
    check_choice("method", method, METHODS)
    check_range("exponent", exponent, *GAMMAS)
    groups, stated = group_stacks(stacks, ev, moving)
    brackets = _sample_groups(groups, dark)
    check_scene(brackets)
    levels = measure_levels(brackets, None if dark is None else dark_level(dark))
    fitting, held_out = zip(*(samples.split() for samples in brackets), strict=True)
    check_overlap(match(fitting, levels, moving))

    ends = np.cumsum([len(group[0]) - 1 for group in groups])
    stated_steps = None if stated is None else np.concatenate([np.diff(row) for row in stated])
    if dark is None and np.ptp(levels.black) > _SAME_BLACK:
        levels = _offset_or_floor(fitting, levels, moving, ends[-1], exponent)
    crosstalk = measure_crosstalk(fitting, levels, moving, exponent, stated_steps)
    part: Part = "unclipped" if crosstalk else "all"
    matches, assumed = match(fitting, levels, moving, part), exponent if stated is None else None
    if stated_steps is None:
        steps = measured = estimate_steps(matches, ends[-1], exponent)
    else:
        steps, measured = check_steps(matches, stated_steps)
    group_ev = [ev_from_steps(own) for own in np.split(steps, ends[:-1])]

    fits = {
        "preferred": lambda: fit_preferred(matches, steps),
        "spline": lambda: fit_spline(matches, steps, assumed),
        "debevec": lambda: fit_debevec(fitting, group_ev, levels, moving),
    }
    curves = {key: fits[key]() for key in (("preferred", "spline") if method == "auto" else (method,))}
    trial = match(held_out, levels, moving, part)
    errors = {
        key: _error_codes(trial if len(trial.pair) else matches, fit, steps) for key, fit in curves.items()
    }
    best = min(errors, key=lambda key: errors[key] * (_PREFERRED_PENALTY if key == "preferred" else 1))

    noiseless = Profile(
        _response(curves[best], levels, brackets[0].code_step), black=levels.black, clip=levels.clip
    )
    noise = measure_noise(brackets, group_ev, noiseless, levels.scatter)
    found = Calibration(
        profile=with_changes(noiseless, noise=noise, crosstalk=crosstalk, name=name),
        stack_ev=tuple(
            tuple(row.tolist()) for row, group in zip(group_ev, groups, strict=True) for _ in group
        ),
        measured_ev=tuple(ev_from_steps(measured[: ends[0]]).tolist()),
        stated_ev=None if stated is None else tuple(stated[0].tolist()),
        assumed_exponent=assumed,
        exponent=mid_exponent(curves[best]),
        method=best,
        errors_codes=errors,
        comparagrams=_sum_comparagrams(brackets, steps),
    )
    log.debug("%s", found.details())
    if found.quality == "poor":
        cure = (
            "Lock white balance and gain, and keep the light steady"
            if method == "auto"
            else "Try the method auto"
        )
        log.warning("The exposures do not match well, so the merge may show seams or flicker. %s.", cure)
    return found


def _sample_groups(groups: list[list[Stack]], dark: np.ndarray | None) -> list[Samples]:
    frames = sum(len(group[0]) for group in groups)
    count = min(max(_PATCHES_IN_ALL_FRAMES // frames, _MIN_PATCHES), _PATCHES)
    return [sample(group[:: math.ceil(len(group) / _MAX_POOLED_STACKS)], count, dark) for group in groups]


def _offset_or_floor(
    brackets: Sequence[Samples], offset: CodeLevels, moving: bool, pairs: int, exponent: float
) -> CodeLevels:
    """Explain black levels that differ between channels in the way that lets one curve fit all three."""

    def error_codes(levels: CodeLevels) -> float:
        matches = match(brackets, levels, moving, "unclipped")
        if not len(matches.pair):
            return np.inf
        grey = replace(matches, channel=np.zeros_like(matches.channel))
        return _error_codes(grey, *fit_unknown_steps(grey, pairs, exponent))

    floor = as_noise_floor(brackets, offset)
    return floor if _FLOOR_PENALTY * error_codes(floor) < error_codes(offset) else offset


def _error_codes(matches: Matches, curve: Curve, steps: np.ndarray) -> float:
    weights = 1 / (matches.short_error**2 + matches.long_error**2 + CODE**2)
    return float(np.average(matches.distances(curve, steps), weights=weights) / CODE)


def _response(curve: Curve, levels: CodeLevels, code_step: float) -> np.ndarray:
    """Radiance at even signals, scaled to keep equal mid codes neutral: the camera's own white balance."""
    channel = np.arange(3)[:, None]
    codes = np.linspace(levels.black, levels.clip, SAMPLES if code_step == CODE else 4 * SAMPLES - 3, axis=1)
    grey = np.full((3, 1), (levels.black.max() + levels.clip.min()) / 2)
    stops = curve.stops(levels.signal(codes, channel), channel) - curve.stops(
        levels.signal(grey, channel), channel
    )
    radiance = 2 ** np.clip(stops, -60, 30) * (
        1 + 1e-9 * np.arange(codes.shape[1])
    )  # rises even where clipped
    radiance[:, 0] = 0
    return radiance


def _sum_comparagrams(brackets: Sequence[Samples], steps: np.ndarray) -> dict[float, np.ndarray]:
    """Ali and Mann's comparasums."""
    sums: dict[float, np.ndarray] = {}
    pairs = (pair for samples in brackets for pair in zip(samples.centre, samples.centre[1:], strict=False))
    for (short, long), step in zip(pairs, steps.tolist(), strict=True):
        key = next((known for known in sums if abs(known - step) < _SAME_STEP_STOPS), step)
        sums[key] = sums.get(key, 0) + comparagram(short, long)
    return sums
