"""A recursive accumulator: radiance and its variance, carried from frame to frame."""

from collections.abc import Mapping, Sequence

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.lookups import Encoding
from hdrvideo.compute import Array, Deferred, Kernel, smoothstep
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.denoise.restarts import Restarts
from hdrvideo.stages.denoise.roots import exposures_of, root_of
from hdrvideo.stages.denoise.updates import (
    Evidence,
    started,
    stored_radiance,
    updated,
    updated_by_cameras,
    with_later_frames,
)
from hdrvideo.stages.fields import full_size

SETTLING_CYCLES = 24  # after which half a percent is left of a history
MOST_LATER_FRAMES = 4  # OpenGL guarantees only 16 arrays in a pass, and each takes two
# Of `Evidence.mismatch`: about a stop. From there, only the longer exposure is believed where both see.
_CONTRADICTION = (1.25, 2.5)


class History:
    """Each result is radiance, valid until the next `advance`.

    With `restarts`, the history that is to take over next is kept here too.

    Attributes:
        encoding: That in which it takes merges.
    """

    def __init__(
        self,
        kernel: Kernel,
        profile: Profile,
        ev: Sequence[float],
        size: tuple[int, int],
        restarts: Restarts | None,
    ) -> None:
        self._kernel, self._exposures, self._restarts = kernel, exposures_of(profile, ev), restarts
        self._offset = self._exposures[0].offset
        dtype = np.uint16 if self._exposures[0].fits_15_bits else np.float32
        self._spares = [kernel._buffer(size, 4, dtype) for _ in range(3 if restarts else 2)]
        self._stored: dict[int, Array] = {}  # numbered as by `Restarts`
        self._size = size
        # For `field`. If this were a history's own buffer, the other history would need another program.
        self._like = kernel._buffer((1, 1), 4, dtype)
        self.encoding = Encoding(root_of, self._offset, dtype)

    def reset(self) -> None:
        self._keep(())

    def begins_at(self, frame: Frame) -> bool:
        return self._running(frame)[-1] not in self._stored

    def field(self, planes: np.ndarray, cell: float | None = None) -> Deferred:
        """`full_size`, for values from 0 to 1."""
        return full_size(planes, self._size, cell, like=self._like)

    def levels(self, radiance: np.ndarray) -> Deferred:
        """A `field` of roots."""
        return self.field(root_of(np.minimum(radiance, 1), self._offset))

    def advance(
        self, frame: Frame, merged: Picture, first_merge: Picture, evidence: Evidence, *, is_whole: bool
    ) -> Deferred:
        """`merged` is this frame with its neighbours in time, or with those of the other cameras.

        A history that begins here takes `first_merge` instead. `is_whole` says that they have every exposure.
        """
        exposure = self._exposures[frame.slot]
        if evidence.mismatch > _CONTRADICTION[0]:
            exposure = exposure.doubted(smoothstep(*_CONTRADICTION, evidence.mismatch))
        self._keep(running := self._running(frame))
        for number in running:
            if (old := self._stored.get(number)) is None:
                picture = started(first_merge, None if is_whole else frame.codes, exposure)
            elif frame.others:
                picture = updated_by_cameras(old, merged, evidence.flow, exposure)
            else:
                picture = updated(old, merged, frame.codes, evidence, exposure)
            self._stored[number] = self._kernel.run(picture, self._spares.pop())
            if old is not None:
                self._spares.append(old)
        return stored_radiance(self._stored[running[0]], self._offset)

    def with_later(self, frame: Frame, flows: Mapping[Frame, Picture | None], relit: Picture) -> Deferred:
        """After `advance`, add later frames, each along its flow. The history itself is unchanged."""
        later = [(other.codes, flow, self._exposures[other.slot]) for other, flow in flows.items()]
        present = self._stored[self._running(frame)[0]]
        picture = with_later_frames(present, frame.codes, self._exposures[frame.slot], later, relit)
        return stored_radiance(self._kernel.run(picture, self._spares[-1]), self._offset)

    def _running(self, frame: Frame) -> Sequence[int]:
        return self._restarts.running(frame.time) if self._restarts else (0,)

    def _keep(self, numbers: Sequence[int]) -> None:
        """The buffers of the others are used again."""
        self._spares += [self._stored.pop(number) for number in [*self._stored] if number not in numbers]
