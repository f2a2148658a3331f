"""A picture of a calibration: the comparagrams with the fit on them, the response and the noise."""

from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdrvideo.calibration.profile import Profile
from hdrvideo.calibration.result import Calibration
from hdrvideo.paths import written_whole

_CHANNELS = (("red", "#d62728"), ("green", "#1a9641"), ("blue", "#2166d6"))
_MAX_STEPS = 3  # rows of comparagrams that fit on a page


def save_plot(found: Calibration | Profile, path: str | PathLike[str]) -> None:
    """Write the figure in the format that the name ends in, replacing any file of that name."""
    with written_whole(Path(path)) as draft:
        (draw(found) if isinstance(found, Calibration) else _draw_alone(found)).savefig(draft, dpi=100)


def draw(calibration: Calibration) -> Figure:
    """A row of comparagrams for each of the commonest exposure steps, then the profile."""
    sums = calibration.comparagrams
    steps = sorted(sorted(sums, key=lambda step: -sums[step].sum())[:_MAX_STEPS])
    figure = Figure(figsize=(12, 3.7 * (len(steps) + 1) + 0.8), layout="constrained")
    figure.suptitle(f"{calibration.summary()}\n{calibration.details()}", fontsize=10)
    *rows, last = figure.subplots(len(steps) + 1, 3)
    for step, row in zip(steps, rows, strict=True):
        for channel, axes in enumerate(row):
            _draw_comparagram(axes, sums[step][channel], calibration.profile, step, channel)
    _draw_profile(calibration.profile, *last)
    return figure


def _draw_alone(profile: Profile) -> Figure:
    """An imported curve has no comparagrams."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    _draw_profile(profile, *figure.subplots(1, 3))
    return figure


def _draw_comparagram(axes: Axes, counts: np.ndarray, profile: Profile, step: float, channel: int) -> None:
    name, colour = _CHANNELS[channel]
    short, long = (255 * profile.codes(profile.response.T * gain)[:, channel] for gain in (1, 2**step))
    axes.imshow(
        np.log1p(counts.T), origin="lower", cmap="gray_r", vmax=np.log1p(counts[1:-1, 1:-1].max() + 1)
    )
    axes.plot(short, long, color=colour, linewidth=1)
    axes.set(
        title=f"{name}, {step:.2f} stops apart", xlabel="shorter exposure's code", ylabel="longer's code"
    )


def _draw_profile(profile: Profile, linear: Axes, logarithmic: Axes, noise: Axes) -> None:
    for channel, (_, colour) in enumerate(_CHANNELS):
        radiance = profile.response[channel]
        codes = 255 * np.linspace(profile.black[channel], profile.clip[channel], len(radiance))
        lit = codes >= codes[0] + 1
        linear.plot(codes, radiance, color=colour, linewidth=1)
        logarithmic.plot(codes[lit], np.log2(radiance[lit]), color=colour, linewidth=1)
        noise.semilogy(
            codes[lit], 100 * profile.noise[channel, lit] / radiance[lit], color=colour, linewidth=1
        )
    noise.yaxis.set_major_formatter("{x:g}")
    noise.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    for axes, title, unit in (
        (linear, "response", "radiance"),
        (logarithmic, "response", "stops below clipping"),
        (noise, "noise", "% of the radiance"),
    ):
        axes.set(title=title, xlabel="code", ylabel=unit, xlim=(0, 255))
        axes.grid(alpha=0.3)
