"""The tone curve that a picture was given, as a .cube file for grading programs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hdrvideo.calibration.cube import write_cube
from hdrvideo.colour.signals import SDR16
from hdrvideo.compute import Array
from hdrvideo.stages.finish import Finisher

_SIDE = 256  # of the grey ramp, whose 65536 pixels are the most rows that the format allows
_BRIGHTEST_SCALED = 256  # the curve is within half a code of white here; any more would starve the shadows


def write_tone_curve(seen: Finisher, path: Path) -> None:
    """From radiance of up to 1 to sRGB codes, for the picture that `seen` last metered.

    An operator that is no curve gives way to the global one.
    """
    if seen.settings.operator != "exposure":
        seen.settings = replace(seen.settings, operator="global")
    top = min(1.0, _BRIGHTEST_SCALED / seen.gain)
    ramp = np.linspace(0, top, _SIDE**2).reshape(_SIDE, _SIDE, 1).repeat(3, axis=2)
    codes = seen.render(Array(ramp), SDR16).numpy()
    title = f"{seen.settings.operator} tone curve: radiance to sRGB"
    write_cube(codes[..., 1].ravel() / 65535, path, title=title, domain=(0, top))
