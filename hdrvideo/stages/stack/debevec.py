"""Debevec and Malik's merge (1997, equation 6): the mean of log radiance, with hat-shaped weights."""

from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.profile import Profile


class WeightedMerger:
    """`extremes` is Haetinger's choice for black and clipped codes: "discard" gives them no weight, and
    "clamp" reads them as the nearest code that is neither.
    """

    def __init__(self, profile: Profile, ev: Sequence[float], dtype: np.dtype, extremes: str) -> None:
        top = np.iinfo(dtype).max
        codes = np.arange(top + 1)[:, None].repeat(3, axis=1) / top
        read = np.clip(codes, profile.black + 1 / top, profile.clip - 1 / top)
        weighed = read if extremes == "clamp" else codes
        hat = np.minimum(weighed - profile.black, profile.clip - weighed)
        self._ev = ev
        self._weights, self._stops, self._light = (
            table.astype(np.float32).ravel()
            for table in (hat * (hat > 0.01 / top), np.log2(profile.light(read)), profile.light(codes))
        )
        self._readable = ((codes > profile.black) & (codes < profile.clip - 0.01 / top)).ravel()

    def radiance(self, shots: Sequence[np.ndarray]) -> np.ndarray:
        """Where no shot has a reading, the highest bound stands: the shortest shot's for a pixel that is
        clipped in all of them, which is Heade's fallback, and 0 for one that is black in all.
        """
        total, weights, bound = np.zeros((3, *shots[0].shape), np.float32)
        readable = np.zeros(shots[0].shape, bool)
        for shot, stops in zip(shots, self._ev, strict=True):
            cells = shot * np.intp(3) + np.arange(3)
            weight = self._weights.take(cells)
            total += weight * (self._stops.take(cells) - stops)
            weights += weight
            readable |= self._readable.take(cells)
            np.maximum(bound, self._light.take(cells) * 2**-stops, out=bound)
        merged = np.where(readable, np.exp2(total / np.maximum(weights, 1e-12)), bound)
        return np.minimum(merged, 1)  # where the first channel clips, which keeps a clipped lamp neutral
