"""The whole pipeline and its stages, beside OpenCV and beside their floors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import islice
from operator import add

import numpy as np

from hdrvideo.bench import peers
from hdrvideo.bench.timing import Bench, Row, Work, endlessly, footage, room
from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Array, Kernel, Queue, Value
from hdrvideo.compute.tape import Format
from hdrvideo.frame import Frame
from hdrvideo.pipeline import Pipeline
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

TWO, FOUR = (0, 3), (0, 3, 6, 9)
_SIZES = {"480p": (854, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}


def whole(bench: Bench) -> Iterator[Row]:
    """`Pipeline.push`: frames in memory to an 8-bit picture in memory."""
    for backend in bench.backends:
        yield _pushed(bench, f"{backend}, the defaults of live", backend, TWO, "flow", as_live=True)
        for ev, motion in ((TWO, "off"), (TWO, "reject"), (FOUR, "off"), (TWO, "flow")):
            yield _pushed(bench, f"{backend}, {len(ev)} exposures, motion {motion}", backend, ev, motion)


def sizes(bench: Bench) -> Iterator[Row]:
    """Two exposures on cpu, at each size."""
    for name, size in _SIZES.items():
        row = _pushed(replace(bench, size=size), name, "cpu", TWO, "off")
        yield replace(row, note=f"{1e6 * row.ms / (size[0] * size[1]):.2f} ns a pixel")


def stages(bench: Bench) -> Iterator[Row]:
    """Each stage alone, from memory to memory. In the pipeline they fuse, and radiance is never stored."""
    radiance = room(bench.size)
    for backend in bench.backends:
        with Kernel(backend) as kernel:
            for ev in (TWO, FOUR):
                frames = footage(bench.size, ev)
                ours, floor = merging(kernel, frames, ev), floor_of(kernel, frames[:2], "float32")
                yield bench.race(f"{backend}, merge {len(ev)}", ours, peers.opencv_merge(frames, ev), floor)
            for operator in ("fusion", "global", "balanced", "local"):
                program = peers.pfstmo_local(radiance) if operator == "local" else None
                peer = program or peers.opencv_tonemap(radiance, eight_bit=True)
                ours, floor = _tone_mapping(kernel, radiance, operator), floor_of(kernel, [radiance], "uint8")
                yield bench.race(f"{backend}, tone map, {operator}", ours, peer, floor)


def merging(kernel: Kernel, frames: Sequence[np.ndarray], ev: Sequence[float], at_once: int = 1) -> Work:
    """Each call takes `at_once` new frames, and gives the radiance."""
    compositor = Compositor(kernel, Tables.build(Profile.srgb(), ev), Compositing(motion="off"))
    feed, out = endlessly(frames, len(ev)), Array.zeros(frames[0].shape[:2], 3)

    def work() -> np.ndarray:
        first, *others = (Frame(pixels, slot=slot) for pixels, slot in islice(feed, at_once))
        first.others = tuple(others)
        radiance = compositor.advance(first).radiance
        assert radiance
        return kernel.run(radiance, out).numpy()

    for _ in ev:
        work()
    return work


def _pushed(
    bench: Bench, name: str, backend: str, ev: Sequence[float], motion: str, as_live: bool = False
) -> Row:
    frames = footage(bench.size, ev)
    tone = ToneMap(operator=MERGE_OPERATOR) if as_live else None
    peer = (peers.opencv_fusion if as_live else peers.opencv_both)(frames, ev)
    with Pipeline(Profile.srgb(), ev, backend=backend, motion=motion, denoise=as_live, tone=tone) as pipeline:
        feed = endlessly(frames, len(ev))
        for _ in frames:
            pipeline.push(*next(feed))
        floor = floor_of(pipeline._kernel, frames[:2], "uint8")
        return bench.race(name, lambda: pipeline.push(*next(feed)), peer, floor)


def _tone_mapping(kernel: Kernel, radiance: np.ndarray, operator: str) -> Work:
    processor = Processor(kernel, Decoder(), ToneMap(operator=operator))
    return lambda: processor.finished(processor.advance(Frame(radiance)))


def floor_of(kernel: Kernel, inputs: Sequence[np.ndarray], dtype: str) -> Work:
    """One pass that adds its inputs. The first of them is new each time, so gl has to upload it."""
    old, out = (
        [Array(pixels) for pixels in inputs[1:]],
        Array._allocate(inputs[0].shape[:2], Format(dtype, 3)),
    )
    return lambda: kernel.run(_total([Array(inputs[0]), *old]), out).numpy()


@Queue
def _total(values: Sequence[Value]) -> Value:
    return reduce(add, values)
