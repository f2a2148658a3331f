"""From stacks of differently exposed frames to a `Profile` and the exposures."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from hdrvideo.calibration.comparagram import Matches, comparagram, match
from hdrvideo.calibration.curve import Curve
from hdrvideo.calibration.debevec import fit_debevec
from hdrvideo.calibration.exposures import check_steps, estimate_steps, ev_from_steps, listed, measure_ev
from hdrvideo.calibration.levels import Levels, measure_levels
from hdrvideo.calibration.noise import measure_noise
from hdrvideo.calibration.preferred import fit_preferred
from hdrvideo.calibration.profile import SAMPLES, Profile
from hdrvideo.calibration.samples import CODE, Samples, Stack, check_stack, dark_level, sample
from hdrvideo.calibration.spline import USUAL_EXPONENT, fit_spline, mid_exponent
from hdrvideo.errors import HdrVideoError, SettingError, check_choice, check_range

__all__ = ["METHODS", "Calibration", "Method", "calibrate", "measure_ev"]

log = logging.getLogger(__name__)

Method = Literal["auto", "preferred", "spline", "debevec"]
METHODS: tuple[Method, ...] = get_args(Method)
StatedEv = Sequence[float] | Sequence[Sequence[float]] | None

_PATCHES, _MIN_PATCHES, _PATCHES_IN_ALL_FRAMES = 64_000, 4_000, 400_000
_MAX_POOLED_STACKS = 32
_MAX_STEP_STOPS = 20
_MIN_MATCHES, _MIN_CONTRAST = 4, 0.15
_GOOD_CODES, _FAIR_CODES = 1.0, 3.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` found.

    Attributes:
        profile: The camera.
        stack_ev: For each stack, the stops above its shortest exposure to merge with.
        measured_ev: The first stack's exposures as the pixels have them.
        stated_ev: The first stack's exposures as they were given, if they were.
        exponent: The response's exponent in the mid-tones: assumed if no exposures were stated.
        method: The method whose curve was kept.
        errors_codes: For each method tried, the mean distance from held-out matches, in 8-bit codes.
        comparagrams: For each exposure step in stops, the summed comparagrams: RGB x short x long.
    """

    profile: Profile
    stack_ev: tuple[tuple[float, ...], ...]
    measured_ev: tuple[float, ...]
    stated_ev: tuple[float, ...] | None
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
            source = f"measured, assuming an exponent of {self.exponent:.1f}"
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
        return (
            f"Exposures: {listed(self.ev)} stops ({source})\n"
            f"Response: {self.method}, exponent {self.exponent:.2f}; "
            f"{self.quality} fit, {self.error_codes:.2f} codes from held-out pixels\n"
            f"Levels: black {black}, clipping from {clip} of 255; noise {noise:.1%} in the mid-tones"
        )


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
    check_range("exponent", exponent, 0.2, 5)
    groups, stated = _group(stacks, ev, moving)
    count = int(
        np.clip(_PATCHES_IN_ALL_FRAMES / sum(len(group[0]) for group in groups), _MIN_PATCHES, _PATCHES)
    )
    brackets = [sample(group[:: -(-len(group) // _MAX_POOLED_STACKS)], count, dark) for group in groups]
    _check_exposures_differ(brackets)
    levels = measure_levels(brackets, None if dark is None else dark_level(dark))
    fitting, held_out = zip(*(samples.split() for samples in brackets), strict=True)
    matches = _enough(match(fitting, levels, moving))

    ends = np.cumsum([len(group[0]) - 1 for group in groups])
    if stated is None:
        steps = measured = estimate_steps(matches, ends[-1], exponent)
    else:
        steps, measured = check_steps(matches, np.concatenate([np.diff(row) for row in stated]))
    group_ev = [ev_from_steps(part) for part in np.split(steps, ends[:-1])]

    fits = {
        "preferred": lambda: fit_preferred(matches, steps),
        "spline": lambda: fit_spline(matches, steps, exponent if stated is None else None),
        "debevec": lambda: fit_debevec(fitting, group_ev, levels, moving),
    }
    curves = {key: fits[key]() for key in (("preferred", "spline") if method == "auto" else (method,))}
    trial = match(held_out, levels, moving)
    errors = {
        key: _error_codes(trial if len(trial.pair) else matches, fit, steps) for key, fit in curves.items()
    }
    best = min(errors, key=lambda key: errors[key])

    bare = Profile(
        _response(curves[best], levels, brackets[0].code_step), black=levels.black, clip=levels.clip
    )
    noise = measure_noise(brackets, group_ev, bare)
    found = Calibration(
        profile=Profile(bare.response, noise, black=bare.black, clip=bare.clip, name=name),
        stack_ev=tuple(
            tuple(row.tolist()) for row, group in zip(group_ev, groups, strict=True) for _ in group
        ),
        measured_ev=tuple(ev_from_steps(measured[: ends[0]]).tolist()),
        stated_ev=None if stated is None else tuple(stated[0].tolist()),
        exponent=mid_exponent(curves[best]),
        method=best,
        errors_codes=errors,
        comparagrams=_sum_comparagrams(brackets, steps),
    )
    if found.quality == "poor":
        log.warning(
            "The response fits poorly (%.1f codes off). Lock white balance and gain, and keep light steady.",
            found.error_codes,
        )
    return found


def _group(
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
    if not all(
        np.isfinite(row).all() and 0 <= np.diff(row).min() <= np.diff(row).max() <= _MAX_STEP_STOPS
        for row in stated
    ):
        raise SettingError(
            "ev", f"must rise from the shortest exposure, by at most {_MAX_STEP_STOPS} stops a frame"
        )
    if not any(np.ptp(row) for row in stated):
        log.warning("The stated exposures are all equal, so they are measured from the pixels instead.")
        return groups, None
    return groups, [row - row[0] for row in stated]


def _check_exposures_differ(brackets: Sequence[Samples]) -> None:
    means = np.array([samples.median[[0, -1]].mean(axis=(1, 2)) for samples in brackets])
    if means.min() > 1 - 3 * CODE:
        raise HdrVideoError("cannot calibrate: every frame is clipped. Use shorter exposures.")
    if means.max() < 2 * brackets[0].code_step:
        raise HdrVideoError("cannot calibrate: every frame is black. Use longer exposures, or more light.")
    if (means[:, 0] > 1.05 * means[:, 1]).any():
        raise HdrVideoError("cannot calibrate: the frames get darker. Give the shortest exposure first.")
    if (means[:, 1] < 1.03 * means[:, 0]).all():
        raise HdrVideoError(
            "cannot calibrate: the frames all have the same exposure. "
            "Turn automatic exposure off, and shoot exposures 1 to 3 stops apart."
        )
    ends = [np.quantile(samples.median[..., ::4], [0.002, 0.998], axis=-1) for samples in brackets]
    if all((high - low).max() < _MIN_CONTRAST * high.max() for low, high in ends):
        raise HdrVideoError(
            "cannot calibrate: the scene is too flat to compare its exposures. Include shadows and highlights."
        )


def _enough(matches: Matches) -> Matches:
    if len(matches.pair) < _MIN_MATCHES:
        raise HdrVideoError(
            "cannot calibrate: too little is between black and clipped in two neighbouring exposures. "
            "Bring the exposures closer together."
        )
    return matches


def _error_codes(matches: Matches, curve: Curve, steps: np.ndarray) -> float:
    weights = 1 / (matches.short_error**2 + matches.long_error**2 + CODE**2)
    return float(np.average(matches.misfit(curve, steps), weights=weights) / CODE)


def _response(curve: Curve, levels: Levels, code_step: float) -> np.ndarray:
    """Light at even tones, scaled so that equal mid codes are neutral: the camera's own white balance."""
    channel = np.arange(3)[:, None]
    codes = np.linspace(levels.black, levels.clip, SAMPLES if code_step == CODE else 4 * SAMPLES - 3, axis=1)
    grey = np.full((3, 1), (levels.black.max() + levels.clip.min()) / 2)
    stops = curve.stops(levels.signal(codes, channel), channel) - curve.stops(
        levels.signal(grey, channel), channel
    )
    light = 2 ** np.clip(stops, -60, 30) * (1 + 1e-9 * np.arange(codes.shape[1]))  # rises even where clipped
    light[:, 0] = 0
    return light


def _sum_comparagrams(brackets: Sequence[Samples], steps: np.ndarray) -> dict[float, np.ndarray]:
    """Ali and Mann's comparasums. Steps within a tenth of a stop count as one."""
    sums: dict[float, np.ndarray] = {}
    pairs = (pair for samples in brackets for pair in zip(samples.centre, samples.centre[1:], strict=False))
    for (short, long), step in zip(pairs, steps.tolist(), strict=True):
        key = next((known for known in sums if abs(known - step) < 0.1), step)
        sums[key] = sums.get(key, 0) + comparagram(short, long)
    return sums
