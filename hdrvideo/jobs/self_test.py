"""The self-test of `doctor`: whole pipelines on the user's own OpenGL driver, against the CPU."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Kernel
from hdrvideo.compute.self_test import Trial, basic_trials, first_fault, keep_verdict
from hdrvideo.frame import Bracket, Frame
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.operators import ToneMap

_EV = (0.0, 2.0, 4.0)
_TOLERANCE_CODES = 3


def driver_fault() -> str:
    """What gl gets wrong, or "". `Kernel("auto")` goes by this verdict from then on."""
    from hdrvideo.compute.gl.context import open_context
    from hdrvideo.compute.gl.engine import GlEngine

    engine = GlEngine(open_context())
    with Kernel._on(engine) as gl, Kernel("cpu") as cpu:
        fault = first_fault(_trials, gl, cpu)
        keep_verdict(engine.driver, fault)
    return fault


def _trials(kernel: Kernel) -> Iterator[Trial]:
    yield from basic_trials(kernel)
    bracket = Bracket(Profile.srgb(), _EV)
    tables = Tables.build(bracket.profile, _EV, size=64)
    stops = np.linspace(-9, 0, 96)[:, None] + np.sin(np.arange(64) / 5)[:, None, None] - [1, 1.3, 1.8]
    for operator in ("global", "fusion"):
        stage = Compositor(kernel, tables, Compositing(deflicker=False))
        processor = Processor(kernel, stage, ToneMap(operator=operator))
        for slot, ev in enumerate(_EV):
            codes = np.rint(255 * bracket.profile.codes(2 ** (stops + ev))).astype(np.uint8)
            rendered = processor.push(Frame(codes, Fraction(slot, 30), bracket=bracket, slot=slot))
        yield Trial(f"merges with {operator}", processor.finished(rendered).pixels, _TOLERANCE_CODES)
