"""A recursive accumulator: radiance and its variance, carried from frame to frame."""

from collections.abc import Mapping, Sequence

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.lookups import Encoding
from hdrvideo.compute import Deferred, Kernel, smoothstep
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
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

MOST_LATER_FRAMES = 4  # OpenGL guarantees only 16 arrays in a pass, and each takes two
# Of `Evidence.mismatch`: about a stop. From there, only the longer exposure is believed where both see.
_CONTRADICTION = (1.25, 2.5)


class History:
    """Each result is radiance, valid until the next `advance`.

    Attributes:
        encoding: That in which it takes merges.
        is_empty: The next merge is taken as it is.
    """

    def __init__(self, kernel: Kernel, profile: Profile, ev: Sequence[float], size: tuple[int, int]) -> None:
        self._kernel, self._exposures = kernel, exposures_of(profile, ev)
        self._offset = self._exposures[0].offset
        dtype = np.uint16 if self._exposures[0].fits_15_bits else np.float32
        self._present, self._spare = (kernel._buffer(size, 4, dtype) for _ in range(2))
        self.encoding = Encoding(root_of, self._offset, dtype)
        self.is_empty = True

    def reset(self) -> None:
        self.is_empty = True

    def field(self, planes: np.ndarray, cell: float | None = None) -> Deferred:
        """`full_size`, for values from 0 to 1."""
        return full_size(planes, self._present.size, cell, like=self._present)

    def levels(self, radiance: np.ndarray) -> Deferred:
        """A `field` of roots."""
        return self.field(root_of(np.minimum(radiance, 1), self._offset))

    def advance(self, frame: Frame, merged: Picture, evidence: Evidence, *, is_whole: bool) -> Deferred:
        """`merged` is this frame with its neighbours in time, or with those of the other cameras.

        `is_whole` says that it has every exposure.
        """
        exposure = self._exposures[frame.slot]
        if evidence.mismatch > _CONTRADICTION[0]:
            exposure = exposure.doubted(smoothstep(*_CONTRADICTION, evidence.mismatch))
        if self.is_empty:
            picture = started(merged, None if is_whole else frame.codes, exposure)
        elif frame.others:
            picture = updated_by_cameras(self._present, merged, evidence.flow, exposure)
        else:
            picture = updated(self._present, merged, frame.codes, evidence, exposure)
        self._present, self._spare = self._kernel.run(picture, self._spare), self._present
        self.is_empty = False
        return stored_radiance(self._present, self._offset)

    def with_later(self, frame: Frame, flows: Mapping[Frame, Picture | None], relit: Picture) -> Deferred:
        """After `advance`, add later frames, each along its flow. The history itself is unchanged."""
        later = [(other.codes, flow, self._exposures[other.slot]) for other, flow in flows.items()]
        picture = with_later_frames(self._present, frame.codes, self._exposures[frame.slot], later, relit)
        return stored_radiance(self._kernel.run(picture, self._spare), self._offset)
