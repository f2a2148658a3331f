"""The ways of looking at a frame, and what the overlay measures in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hdrvideo.colour.primaries import luminance
from hdrvideo.colour.signals import SDR8
from hdrvideo.colour.transfer import SDR_WHITE_NITS, srgb_from_linear
from hdrvideo.compute import Array, Kernel, Pixel, Queue, Value, minimum
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.output import Output, OutputTransform
from hdrvideo.stages.stage import Rendered
from hdrvideo.stages.tone.meter import NO_LIGHT
from hdrvideo.stages.tone.operators import MID_GREY, OPERATORS, ToneMap

HISTOGRAM_STOPS = 8  # either side of mid-grey, as the false colours run

_BINS = 96
_RANGE_QUANTILES = (0.005, 0.995)
_VIRTUAL_STOPS = (-3, 0, 3)  # exposures, for radiance that no camera's frames came with


@dataclass(frozen=True)
class Captioned:
    picture: Array
    caption: str = ""


class Views:
    """How the user has chosen to look.

    Attributes:
        view: "result", "split", "exposure", "false colour" or "map".
        slot: The exposure that is shown alone, and compared with. None is the middle one.
    """

    def __init__(self, kernel: Kernel, output: OutputTransform) -> None:
        self.view, self.comparing, self.clipped = "result", False, False
        self.slot: int | None = None
        self._kernel, self._output = kernel, output

    def pictures(self, rendered: Rendered) -> list[Captioned]:
        """One, or two for a split."""
        assert rendered.shown
        if (radiance := rendered.radiance) is None:
            return [Captioned(rendered.shown)]
        output = self._output
        if self.comparing or self.view == "exposure":
            return [self._reference(rendered, radiance)]
        if self.view == "false colour":
            tone = replace(output.tone, operator="false-colour", gamma=1.0)
            return [Captioned(output.render(rendered, SDR8, tone), "False colour")]
        if self.view == "map" and rendered.expanded:
            return [Captioned(Array(rendered.expanded.inspection(self._kernel)), "Expand map")]
        result = Captioned(rendered.shown, "HDR" if self.view == "split" else "")
        if self.clipped:
            clipped = _clipped(radiance, 2**output.tone.exposure / output.gain)
            result = Captioned(self._in_place_of(rendered, clipped), "Clipped to SDR")
        return [self._reference(rendered, radiance), result] if self.view == "split" else [result]

    def next_exposure(self, rendered: Rendered) -> None:
        self.slot = self._slot(rendered) + 1

    def histogram(self) -> tuple[np.ndarray, float]:
        """The histogram about mid-grey as it is now exposed, and the stops that the picture spans."""
        sample = self._output.meter.sample
        stops = sample[sample > NO_LIGHT] + math.log2(self._output.gain / MID_GREY)
        edge = HISTOGRAM_STOPS
        counts, _ = np.histogram(stops.clip(-edge, edge), _BINS, (-edge, edge))
        return counts, float(np.ptp(np.quantile(stops, _RANGE_QUANTILES))) if len(stops) else 0.0

    def value_at(self, rendered: Rendered, x: int, y: int) -> tuple[str, str]:
        """A pixel's brightness and its linear RGB, in words."""
        rgb = self._kernel.run(_pixel(rendered.radiance, x, y).sized((1, 1))).numpy()[0, 0]
        light = luminance(rgb, rendered.primaries).item()
        if self._output.absolute:
            level = f"{light * SDR_WHITE_NITS:.4g} nits"
        else:
            level = f"{math.log2(light * self._output.gain / MID_GREY):+.1f} EV" if light > 0 else "black"
        return level, "  ".join(f"{value:.3g}" for value in rgb)

    def _slot(self, rendered: Rendered) -> int:
        count = len(rendered.exposures or _VIRTUAL_STOPS)
        return count // 2 if self.slot is None else self.slot % count

    def _reference(self, rendered: Rendered, radiance: Picture) -> Captioned:
        if rendered.expanded:
            return Captioned(self._in_place_of(rendered, rendered.expanded.original), "Original")
        if bracket := rendered.exposures and rendered.source.bracket:
            frame = sorted(rendered.exposures, key=lambda frame: bracket.ev[frame.slot])[self._slot(rendered)]
            return Captioned(frame.codes, f"Camera, {bracket.label(frame.slot)}")
        stops = _VIRTUAL_STOPS[self._slot(rendered)]
        exposed = self._kernel.run(_exposed(radiance, self._output.gain * 2.0**stops), dtype=np.uint8)
        return Captioned(exposed, f"One exposure, {stops:+d} EV")

    def _in_place_of(self, rendered: Rendered, radiance: Picture) -> Array:
        """Stored first, so that it goes through the kernels that are compiled already."""
        return self._output.render(replace(rendered, radiance=self._kernel.run(radiance)), SDR8)


def warm_up_steps(kernel: Kernel, tone: ToneMap) -> Iterator[object]:
    """Each step compiles something that the overlay or a key may need, which would freeze the picture."""
    frame = Frame(np.ones((160, 160, 3), np.float32))
    output, rendered = (
        OutputTransform(kernel, tone, Output()),
        Rendered(frame, frame.codes, shown=frame.codes),
    )
    views = Views(kernel, output)
    yield views.value_at(rendered, 0, 0)
    for gamma in (1.0, 2.0):
        for operator in OPERATORS:
            yield output.render(rendered, SDR8, replace(tone, operator=operator, gamma=gamma))
    views.view, views.clipped = "split", True
    yield views.pictures(rendered)


@Queue
def _pixel(picture: Pixel, x: Value, y: Value) -> Value:
    return picture.at(x, y)


@Queue
def _clipped(rgb: Value, white: Value) -> Value:
    return minimum(rgb, white)


@Queue
def _exposed(rgb: Value, gain: Value) -> Value:
    return srgb_from_linear(minimum(rgb * gain, 1))
