"""The papers' own tables, measured again."""

import itertools
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import cast

import numpy as np

from hdrvideo.bench import peers
from hdrvideo.bench.stages import FOUR, floor_of, merging
from hdrvideo.bench.timing import Bench, Row, footage, room
from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.simulated.camera import EXPOSURES_S, Sensor
from hdrvideo.ccrf.plan import checked_ev, make_plan
from hdrvideo.ccrf.tables import DEFAULT_SIZE, solve_table
from hdrvideo.colour.signals import RADIANCE
from hdrvideo.compute import Array, Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.compute.threads import serial
from hdrvideo.frame import Frame
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.operators import ToneMap

_ALI_AND_MANN_SIZE = (640, 480)
_BANTERLE_SIZES = ((360, 240), (720, 480), (1280, 720), (1920, 1080))


def tables(bench: Bench) -> Iterator[Row]:
    """Ali and Mann's Table 1: four 640x480 exposures, through six tables or solved directly."""
    srgb = Profile.srgb()
    frames = footage(_ALI_AND_MANN_SIZE, FOUR)
    platforms = [("cpu serial", "cpu"), ("cpu threaded", "cpu"), *([("gl", "gl")] * ("gl" in bench.backends))]
    for name, backend in platforms:
        with Kernel(backend) as kernel, serial() if name == "cpu serial" else nullcontext():
            direct = peers.direct_solve(frames, FOUR, threaded=name != "cpu serial")
            for update, at_once in (("full", len(FOUR)), ("incremental", 1)):
                yield bench.race(f"{name}, {update}", merging(kernel, frames, FOUR, at_once), direct)
    coloured = Profile(srgb.response ** np.array([[1], [1.02], [1.04]]))  # so that no channel shares a table
    pairs = make_plan(checked_ev(FOUR), "tree").pairs
    yield replace(bench, rounds=1).race(
        f"solving six {DEFAULT_SIZE}x{DEFAULT_SIZE} tables",
        lambda: [solve_table(coloured, p, DEFAULT_SIZE) for p in pairs],
    )


def expansion(bench: Bench) -> Iterator[Row]:
    """Banterle's Table 1: the whole video operator, light sampler included, and then the sampler alone."""
    for backend in bench.backends:
        with Kernel(backend) as kernel:
            for size in _BANTERLE_SIZES:
                yield from _expanded(bench, kernel, size)


def _expanded(bench: Bench, kernel: Kernel, size: tuple[int, int]) -> Iterator[Row]:
    sensor, expander = Sensor(), Expander(kernel, Expansion(), Linearisation())
    frames = [sensor.shoot(room(size, i / 30), EXPOSURES_S[1]) for i in range(4)]
    results = Processor(kernel, expander, ToneMap(), Output(RADIANCE)).stream(
        map(Frame, itertools.cycle(frames))
    )
    out = Array.zeros(size[::-1], 3)
    peer = peers.opencv_tonemap(Profile.srgb().light(frames[0]).astype(np.float32), eight_bit=False)
    name = "x".join(map(str, size))
    yield bench.race(
        f"{kernel.backend}, {name}",
        lambda: kernel.run(cast(Picture, next(results).radiance), out).numpy(),
        peer,
        floor_of(kernel, frames[:1], "float32"),
    )
    if kernel.backend == "cpu":
        yield bench.race(f"light sampler, {name}", lambda: expander.sampled(Frame(frames[0])))
