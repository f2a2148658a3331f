"""The ways of looking at a moment, and what the overlay measures in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hdrvideo.colour.primaries import luminance
from hdrvideo.colour.signals import SDR8
from hdrvideo.colour.transfer import SDR_WHITE_NITS, srgb_from_linear
from hdrvideo.compute import Array, Kernel, Pixel, Queue, Value, minimum
from hdrvideo.jobs.moment import Moment
from hdrvideo.stages.finish import Finisher
from hdrvideo.stages.tone.meter import NO_LIGHT
from hdrvideo.stages.tone.operators import MID_GREY, OPERATORS, ToneMap

HISTOGRAM_STOPS = 8  # either side of mid-grey, as the false colours run

_BINS = 96
_RANGE_QUANTILES = (0.005, 0.995)
_MADE_UP_STOPS = (-3, 0, 3)  # exposures, for radiance that no camera's frames came with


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

    def __init__(self, kernel: Kernel, finisher: Finisher) -> None:
        self.view, self.comparing, self.clipped = "result", False, False
        self.slot: int | None = None
        self._kernel, self._finisher = kernel, finisher

    def pictures(self, moment: Moment) -> list[Captioned]:
        """One, or two for a split."""
        if (radiance := moment.radiance) is None:
            return [Captioned(moment.shown)]
        if self.comparing or self.view == "exposure":
            return [self._reference(moment, radiance)]
        if self.view == "false colour":
            tone = replace(self._finisher.settings, operator="false-colour", gamma=1.0)
            return [Captioned(self._toned(radiance, tone), "False colour")]
        if self.view == "map" and moment.expanded:
            return [Captioned(Array(moment.expanded.inspection(self._kernel)), "Expand map")]
        result = Captioned(moment.shown, "HDR" if self.view == "split" else "")
        if self.clipped:
            clipped = self._kernel.run(
                _clipped(radiance, 2**self._finisher.settings.exposure / self._finisher.gain)
            )
            result = Captioned(self._finisher.render(clipped, SDR8), "Clipped to SDR")
        return [self._reference(moment, radiance), result] if self.view == "split" else [result]

    def next_exposure(self, moment: Moment) -> None:
        self.slot = self._slot(moment) + 1

    def survey(self, radiance: Array) -> tuple[np.ndarray, float]:
        """The histogram about mid-grey as it is now exposed, and the stops that the picture spans."""
        sample = self._finisher.meter.sample(radiance)
        stops = sample[sample > NO_LIGHT] + math.log2(self._finisher.gain / MID_GREY)
        edge = HISTOGRAM_STOPS
        counts, _ = np.histogram(stops.clip(-edge, edge), _BINS, (-edge, edge))
        return counts, float(np.ptp(np.quantile(stops, _RANGE_QUANTILES))) if len(stops) else 0.0

    def value_at(self, radiance: Array, x: int, y: int) -> tuple[str, str]:
        """A pixel's brightness and its linear RGB, in words."""
        rgb = self._kernel.run(_pixel(radiance, x, y).sized((1, 1))).numpy()[0, 0]
        light = luminance(rgb).item()
        if self._finisher.absolute:
            level = f"{light * SDR_WHITE_NITS:.4g} nits"
        else:
            level = f"{math.log2(light * self._finisher.gain / MID_GREY):+.1f} EV" if light > 0 else "black"
        return level, "  ".join(f"{value:.3g}" for value in rgb)

    def _slot(self, moment: Moment) -> int:
        count = len(moment.exposures or _MADE_UP_STOPS)
        return count // 2 if self.slot is None else self.slot % count

    def _reference(self, moment: Moment, radiance: Array) -> Captioned:
        if moment.expanded:
            original = self._kernel.run(moment.expanded.original)
            return Captioned(self._finisher.render(original, SDR8), "Original")
        if moment.exposures:
            caption, codes = list(moment.exposures.items())[self._slot(moment)]
            return Captioned(codes, f"Camera, {caption}")
        stops = _MADE_UP_STOPS[self._slot(moment)]
        exposed = self._kernel.run(_exposed(radiance, self._finisher.gain * 2.0**stops), dtype=np.uint8)
        return Captioned(exposed, f"One exposure, {stops:+d} EV")

    def _toned(self, radiance: Array, tone: ToneMap) -> Array:
        usual, self._finisher.settings = self._finisher.settings, tone
        try:
            return self._finisher.render(radiance, SDR8)
        finally:
            self._finisher.settings = usual


def rehearsal(kernel: Kernel, tone: ToneMap) -> Iterator[object]:
    """Each step compiles something that the overlay or a key may need, which would freeze the picture."""
    radiance, finisher = Array(np.ones((160, 160, 3))), Finisher(kernel, tone)
    views = Views(kernel, finisher)
    yield views.survey(radiance)
    yield views.value_at(radiance, 0, 0)
    for gamma in (1.0, 2.0):
        for operator in OPERATORS:
            yield views._toned(radiance, replace(tone, operator=operator, gamma=gamma))
    views.view, views.clipped = "split", True
    yield views.pictures(Moment(radiance, radiance))


@Queue
def _pixel(picture: Pixel, x: Value, y: Value) -> Value:
    return picture.at(x, y)


@Queue
def _clipped(rgb: Value, white: Value) -> Value:
    return minimum(rgb, white)


@Queue
def _exposed(rgb: Value, gain: Value) -> Value:
    return srgb_from_linear(minimum(rgb * gain, 1))
