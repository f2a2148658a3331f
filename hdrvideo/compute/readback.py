"""Reading a measurement of each frame back from the GPU, without waiting for the GPU to finish that frame."""

import numpy as np

from hdrvideo.compute.array import Array, prefetch
from hdrvideo.compute.kernel import Kernel
from hdrvideo.compute.queue import Picture


class Readback:
    """For one small picture of each frame."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._earlier: Array | None = None
        self._present: Array | None = None

    def advance(self, *, late: bool) -> None:
        """Go on to the next frame. With `late`, gl answers for it with the picture of the frame before."""
        self._earlier = self._present if late and self._kernel.backend == "gl" else None
        self._present = None

    def read(self, picture: Picture) -> np.ndarray:
        self._present = present = prefetch(self._kernel.run(picture))
        return (self._earlier if self._earlier and self._earlier.size == present.size else present).numpy()
