"""Just enough ray casting to draw the simulated camera's scene. Vectors are 3 x N float32, y up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import cv2
import numpy as np

from hdrvideo.compute.maths import smoothstep

Triple = tuple[float, float, float]
Paint = Triple | Callable[[np.ndarray], np.ndarray]  # one albedo, or albedos for points

_RAYS_AT_ONCE = 1 << 16  # keeps the temporary arrays in cache
_HORIZON = 0.39  # of the way down the picture
_SUBPIXELS = ((-0.375, -0.125), (0.125, -0.375), (0.375, 0.125), (-0.125, 0.375))  # a rotated grid


def vector(x: float, y: float, z: float) -> np.ndarray:
    return np.array([[x], [y], [z]], np.float32)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def ramp(value: np.ndarray, start: float, end: float) -> np.ndarray:
    """0 at `start`, rising smoothly to 1 at `end`."""
    return smoothstep(start, end, value)


def noise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Fractal noise of unit variance, whose largest features are about 1 across."""
    tile = _noise_tile()
    return tile[(y * 128).astype(np.int32) & 1023, (x * 128).astype(np.int32) & 1023]


@cache
def _noise_tile() -> np.ndarray:
    white = np.fft.rfft2(np.random.default_rng(5).standard_normal((1024, 1024), np.float32))
    frequency = np.hypot(np.fft.fftfreq(1024)[:, None], np.fft.rfftfreq(1024)).astype(np.float32)
    tile = np.fft.irfft2(white / (frequency + 1 / 256) ** 1.9)
    return ((tile - tile.mean()) / tile.std()).astype(np.float32)


@dataclass(frozen=True)
class Solid:
    """A box or, if `round`, the ellipsoid inside it, from its lowest to its highest corner."""

    low: Triple
    high: Triple
    paint: Paint
    round: bool = False
    casts_shadow: bool = False

    @cached_property
    def centre(self) -> np.ndarray:
        return (vector(*self.low) + vector(*self.high)) / 2

    @cached_property
    def half(self) -> np.ndarray:
        return (vector(*self.high) - vector(*self.low)) / 2

    def hit(self, origin: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """How many lengths of `direction` each ray travels to the surface; infinity for a miss."""
        start, step = (origin - self.centre) / self.half, direction / self.half
        if self.round:
            a, b = dot(step, step), dot(start, step)
            root = np.sqrt(np.maximum(b * b - a * (dot(start, start) - 1), 0))
            enter, leave = (-b - root) / a, (-b + root) / a
        else:
            inverse = 1 / (step + 1e-9)
            middle, reach = -start * inverse, np.abs(inverse)
            enter, leave = (middle - reach).max(axis=0), (middle + reach).min(axis=0)
        return np.where((enter < leave) & (enter > 0), enter, np.float32(np.inf))

    def normal(self, points: np.ndarray) -> np.ndarray:
        local = (points - self.centre) / self.half
        if not self.round:
            local = local * (np.abs(local) == np.abs(local).max(axis=0))
        outward = local / self.half
        return outward / np.sqrt(dot(outward, outward))

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Roughly how far each point is from the surface."""
        offset = points - self.centre
        if self.round:
            return np.sqrt(dot(offset, offset)) - self.half.min()
        outside = np.maximum(np.abs(offset) - self.half, 0)
        return np.sqrt(dot(outside, outside))


@dataclass(frozen=True)
class View:
    """A pinhole at `eye` that looks along z. The picture's height spans `tangent_span`."""

    eye: Triple
    tangent_span: float
    width: int
    height: int

    def pixel(self, x: float, y: float, z: float) -> tuple[float, float]:
        """The column and row at which a point appears."""
        scale = self.height / self.tangent_span / (z - self.eye[2])
        return self.width / 2 + (x - self.eye[0]) * scale, self.height * _HORIZON - (y - self.eye[1]) * scale

    def rays(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        scale = self.tangent_span / self.height
        across, up = (columns - self.width / 2) * scale, (self.height * _HORIZON - rows) * scale
        return np.array([across, up, np.ones_like(up)], np.float32)

    def surfaces(
        self, solids: Sequence[Solid], rays: np.ndarray
    ) -> list[tuple[Solid, np.ndarray, np.ndarray]]:
        """Each solid in sight, with the indices of the rays that meet it first and the points they meet."""
        eye, top, bottom = vector(*self.eye), rays[1].max(), rays[1].min()
        depth, nearest = np.full(rays.shape[1], np.inf, np.float32), np.full(rays.shape[1], -1, np.int16)
        for number, solid in enumerate(solids):
            corners = np.array(list(product(*zip(solid.low, solid.high, strict=True))), np.float32).T - eye
            x, y = corners[:2] / np.maximum(corners[2], 1e-3)
            if y.min() > top or y.max() < bottom:
                continue
            near = (rays[0] >= x.min()) & (rays[0] <= x.max()) & (rays[1] >= y.min()) & (rays[1] <= y.max())
            which = np.flatnonzero(near)
            reach = solid.hit(eye, rays.take(which, axis=1))
            closer = reach < depth[which]
            depth[which[closer]], nearest[which[closer]] = reach[closer], number
        seen = ((solids[n], np.flatnonzero(nearest == n)) for n in np.unique(nearest[nearest >= 0]))
        return [(solid, which, eye + rays.take(which, axis=1) * depth[which]) for solid, which in seen]

    def render(self, trace: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The picture that `trace` gives for rays: one a pixel, and four where there is an edge."""

        def sample(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
            rays = self.rays(columns + 0.5, rows + 0.5)
            parts = (rays[:, at : at + _RAYS_AT_ONCE] for at in range(0, len(rows), _RAYS_AT_ONCE))
            return np.concatenate([trace(part).T for part in parts])

        rows, columns = np.indices((self.height, self.width), np.float32).reshape(2, -1)
        picture = np.ascontiguousarray(sample(columns, rows), np.float32).reshape(self.height, self.width, 3)
        cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
        steep = cv2.dilate(picture, cross) > 1.35 * cv2.erode(picture, cross)
        y, x = np.nonzero(steep[..., 0] | steep[..., 1] | steep[..., 2])
        if len(y):
            across, down = np.array(_SUBPIXELS).T
            samples = sample((x[:, None] + across).ravel(), (y[:, None] + down).ravel())
            picture[y, x] = samples.reshape(-1, len(_SUBPIXELS), 3).mean(axis=1)
        return picture
