"""Tone mapping and expansion of arrays, in one call each."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.signals import LINEAR, RADIANCE, checked_codes
from hdrvideo.compute import Kernel
from hdrvideo.errors import SettingError, check_type
from hdrvideo.frame import Frame
from hdrvideo.media.overlap import ahead
from hdrvideo.media.stills.light import sanitised
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.expand.density import REACH
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.operators import ToneMap


def tonemap(
    radiance: np.ndarray, *, tone: ToneMap | None = None, backend: str = "auto", **settings: Any
) -> np.ndarray:
    """Linear Rec.709 RGB, at any scale, as a uint8 sRGB picture. `settings` replace fields of `tone`.

    NaN and negative values count as black, and infinity as the brightest finite value.
    """
    radiance = np.asarray(radiance)
    if radiance.dtype.kind != "f" or radiance.shape[2:] != (3,) or not radiance.size:
        raise SettingError(
            "radiance", f"must be height x width x 3 of floats, not {radiance.shape} of {radiance.dtype}"
        )
    check_type("tone", tone, ToneMap | None)
    tone = replace(tone or ToneMap(), **settings)
    with Kernel(backend) as kernel:
        processor = Processor(kernel, Decoder(), tone, Output(is_still=True))
        return processor.finished(processor.advance(Frame(sanitised(radiance), colour=LINEAR))).pixels


def expand(picture: np.ndarray, **settings: Any) -> np.ndarray:
    """One picture through `expand_clip`, with the same settings."""
    (radiance,) = expand_clip([picture], **settings)
    return radiance


def expand_clip(
    frames: Iterable[np.ndarray],
    *,
    peak: float = Expansion.peak,
    kernel: str = Expansion.kernel,
    boost: float = 1.0,
    profile: Profile | None = None,
    backend: str = "auto",
) -> Iterator[np.ndarray]:
    """Ordinary frames as linear float32 RGB, with SDR white at 1.0 and lights lifted towards the peak.

    Args:
        frames: uint8 or uint16 RGB. Another thread reads and copies them, some frames ahead.
        peak: In nits, where SDR white is 203.
        kernel: How a light's influence fades with distance and time: "gaussian" or "cone".
        boost: At 1 every highlight rises. At 0, the command's default, only those that clip do, and only
            as far as the light around them shows.
        profile: What turns codes into light; by default sRGB.
    """
    check_type("profile", profile, Profile | None)
    settings = Expansion(peak=peak, kernel=kernel, boost=boost)
    with Kernel(backend) as engine:
        expander = Expander(engine, settings, Linearisation(profile or "srgb"))
        processor = Processor(engine, expander, ToneMap(), Output(RADIANCE))
        copies = (Frame(checked_codes("frame", frame).copy()) for frame in frames)
        with ahead(map(expander.sampled, copies), REACH) as sampled:
            for rendered in processor.stream(sampled):
                yield processor.finished(rendered).pixels
