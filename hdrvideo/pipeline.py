"""The stages joined: frames in, one at a time, and a picture out for each."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Self

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import RADIANCE, SDR8, checked_codes
from hdrvideo.compute import Kernel
from hdrvideo.compute.threads import meanwhile
from hdrvideo.errors import HdrVideoError, SettingError, check_choice, check_range, check_type
from hdrvideo.frame import Bracket, Frame
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import Rendered
from hdrvideo.stages.tone.operators import ToneMap

_USUAL_INTERVAL_S = 1 / 30


class Pipeline:
    """Merges and tone-maps alternating exposures as they arrive. Use it from one thread at a time.

    Args:
        profile: The camera.
        ev: Each exposure, in stops above the shortest: 2 to 16 of them.
        backend: "cpu", "gl", or "auto", which is "gl" on a hardware renderer and "cpu" otherwise.
        motion: "off" merges frames as they are; "reject" keeps the newest where they disagree, at no
            extra cost; "flow" first aligns them by optical flow.
        denoise: Accumulate radiance over time, and remove the flicker of lamps.
        tone: How radiance is shown; by default global Reinhard. The attribute may be replaced at any time.
        tables: In place of the default tables for this profile and these exposures.
    """

    def __init__(
        self,
        profile: Profile,
        ev: Iterable[float],
        *,
        backend: str = "auto",
        motion: str = "reject",
        denoise: bool = False,
        tone: ToneMap | None = None,
        tables: Tables | None = None,
    ) -> None:
        ev = checked_ev(ev)
        check_type("tone", tone, ToneMap | None)
        check_type("tables", tables, Tables | None)
        settings = Compositing(motion=motion, denoise=bool(denoise), deflicker=bool(denoise))
        if tables and (tables.profile, tables.ev) != (profile, ev):
            raise SettingError("tables", "were built for another profile or other exposures")
        tables = tables or Tables.build(profile, ev)
        self.tone = tone or ToneMap()
        self._kernel = Kernel(backend)
        self._bracket = Bracket(profile, ev)
        self._processor = Processor(self._kernel, Compositor(self._kernel, tables, settings), self.tone)
        self._rendered: Rendered | None = None
        self._time_s = -_USUAL_INTERVAL_S

    @property
    def backend(self) -> str:
        """The back end in use: "cpu" or "gl"."""
        return self._kernel.backend

    def push(self, frame: np.ndarray, slot: int, time: float | None = None) -> np.ndarray:
        """Take the next frame, and return the scene at that moment as a new uint8 sRGB picture.

        Args:
            frame: Height x width x RGB, uint8 or uint16. It is copied. A new size starts afresh.
            slot: Its exposure, as an index into `ev`.
            time: In seconds, for adaptation and flow. By default a thirtieth after the last.
        """
        check_choice("slot", slot, range(len(self._bracket.ev)))
        if time is not None:
            check_range("time", time, -1e12, 1e12)
        self._time_s = self._time_s + _USUAL_INTERVAL_S if time is None else float(time)
        pixels = np.ascontiguousarray(checked_codes("frame", frame))
        lent = Frame(pixels, Fraction(self._time_s), bracket=self._bracket, slot=int(slot))
        self._processor.output.tone = self.tone
        self._processor.stage.prepare(lent)
        with meanwhile(pixels.copy, then=lent.move_to) as start:  # the caller may reuse its frame
            self._rendered = self._processor.push(lent, before_metering=start)
            return self._processor.output.render(self._rendered, SDR8).numpy()

    def radiance(self) -> np.ndarray:
        """The last picture before tone mapping: linear float32 RGB, where 1.0 clips the shortest exposure."""
        if self._rendered is None:
            raise HdrVideoError("there is no radiance until a frame has been pushed")
        return self._processor.output.render(self._rendered, RADIANCE).numpy()

    def close(self) -> None:
        self._rendered = None
        self._processor.reset()
        self._kernel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
