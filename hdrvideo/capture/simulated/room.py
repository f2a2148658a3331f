"""What stands in the simulated camera's room, and the view from its window. Lengths are in metres."""

from collections.abc import Iterator

import numpy as np

from hdrvideo.capture.simulated.raycast import Solid, Triple, dot, noise, ramp, vector
from hdrvideo.compute.maths import mix

BACK, SIDE, CEILING = 4.6, 3.0, 2.75
WINDOW_X, WINDOW_Y = (-0.55, 1.55), (0.8, 2.4)
LAMP = (2.3, 1.22, 4.1)
CLOCK = (-1.12, 2.08, BACK - 0.1)

_WHITE, _BRASS = (0.8, 0.78, 0.72), (0.75, 0.5, 0.14)
_CLOTHS = np.array(
    [(0.6, 0.05, 0.04), (0.04, 0.17, 0.45), (0.75, 0.48, 0.06), (0.05, 0.3, 0.17), (0.7, 0.65, 0.5),
     (0.7, 0.2, 0.04), (0.25, 0.07, 0.28), (0.05, 0.35, 0.42)], np.float32,
)  # fmt: skip


def outdoors(rays: np.ndarray) -> np.ndarray:
    """Sky, clouds and four ranges of hills, in nits."""
    across, up = rays[0], rays[1]
    light = mix(vector(620, 780, 1050), vector(100, 270, 880), ramp(up, -0.02, 0.2))
    x, y = across / (np.abs(up) + 0.2) + 2.2, 0.8 / (np.abs(up) + 0.2)
    thickness = noise(x, y)
    sunlit = ramp(thickness - noise(x + 0.04, y - 0.08), -0.7, 0.7)
    cloud = mix(vector(480, 520, 720), vector(2200, 2100, 1900), sunlit**2)
    light = mix(light, cloud, ramp(thickness, 0, 1.2))
    ranges = (
        (0.035, 0.016, 5.0, vector(210, 300, 560)),
        (0.005, 0.012, 3.0, vector(100, 210, 280)),
        (-0.028, 0.010, 1.6, vector(85, 205, 60)),
        (-0.065, 0.009, 1.0, vector(260, 340, 45)),
    )
    for height, relief, roughness, colour in ranges:
        below = height + relief * noise(across * roughness, np.full_like(up, roughness)) - up
        ground = colour * np.exp(0.2 * noise(across * 14, up * 50 + roughness) + 5 * np.clip(below, 0, 0.05))
        light = mix(light, ground, ramp(below, -0.001, 0.001))
    return light


def floorboards(points: np.ndarray) -> np.ndarray:
    x, _, z = points
    board = np.floor(x / 0.17)
    along = z / 1.5 + board * 0.37
    shade = 0.13 * np.sin(board * 12.9 + np.floor(along) * 7.1) + 0.13 * noise(x * 14, z * 0.7 + board)
    seams = ramp(np.abs(x / 0.17 - board - 0.5), 0.5, 0.46) * ramp(np.abs(along % 1 - 0.5), 0.5, 0.495)
    return vector(0.36, 0.19, 0.085) * (np.exp(shade) * (0.35 + 0.65 * seams))


def lampshade(points: np.ndarray) -> np.ndarray:
    """The light, in nits, of a ribbed paper globe."""
    offset = points - vector(*LAMP)
    glow = np.exp(-(offset[0] ** 2 + offset[1] ** 2) / 0.007)
    return (vector(230, 110, 30) + vector(2600, 1900, 1000) * glow) * (1 + 0.18 * np.sin(offset[1] * 190))


def _wallpaper(points: np.ndarray) -> np.ndarray:
    x, y, z = points
    stripes = ramp(np.sin((x + z) * 36), -0.3, 0.3)
    paper = mix(vector(0.3, 0.42, 0.4), vector(0.35, 0.47, 0.44), stripes)
    panels = vector(0.66, 0.62, 0.53) * (0.6 + 0.4 * ramp(np.abs(np.sin((x + z) * 11)), 0, 0.12))
    return np.where(y < 0.72, panels, paper) * (1 + 0.03 * noise(x * 3 + z, y * 3))


def _walnut(points: np.ndarray) -> np.ndarray:
    return vector(0.24, 0.115, 0.05) * np.exp(0.2 * noise(points[0] * 9 + points[2] * 5, points[1] * 1.5))


def _rug(points: np.ndarray) -> np.ndarray:
    x, z = points[0] + 1.65, points[2] - 3.2
    edge = np.minimum(0.95 - np.abs(x), 0.6 - np.abs(z))
    diamond = np.abs(x / 0.38 % 1 - 0.5) + np.abs(z / 0.4 % 1 - 0.5)
    dyes = np.where(edge < 0.15, edge * 20, diamond * 6).astype(np.int32)
    return _CLOTHS[[1, 4, 0, 0, 2, 1, 1]].T[:, dyes] * (0.7 + 0.06 * noise(x * 40, z * 40))


def _painting(points: np.ndarray) -> np.ndarray:
    x, y = points[0] - 2.32, points[1] - 1.98
    sky = mix(vector(0.8, 0.3, 0.06), vector(0.2, 0.08, 0.3), ramp(y, -0.08, 0.25))
    sky = mix(sky, vector(0.9, 0.75, 0.3), ramp(np.hypot(x - 0.08, y + 0.02), 0.075, 0.07))
    return np.where(y < -0.06, vector(0.04, 0.16, 0.36) * np.exp(0.4 * noise(x * 9, y * 70)), sky)


def _dial(points: np.ndarray) -> np.ndarray:
    x, y = (points - vector(*CLOCK))[:2]
    radius, angle = np.hypot(x, y), np.arctan2(x, y)
    ink = (np.abs(radius - 0.135) < 0.017) & (np.cos(12 * angle) > 0.75)
    for hand, length in ((-1.0, 0.08), (1.05, 0.115)):
        ink |= (
            (np.abs(radius * np.sin(angle - hand)) < 0.007) & (np.cos(angle - hand) > 0) & (radius < length)
        )
    return np.where(radius > 0.165, vector(*_BRASS), vector(0.85, 0.8, 0.66) * np.where(ink, 0.04, 1))


def _beach_ball(points: np.ndarray) -> np.ndarray:
    offset = points - vector(0.62, 0.17, 3.3)
    angle = np.arctan2(dot(offset, vector(0.8, -0.6, 0)), dot(offset, vector(0.42, 0.56, 0.71)))
    return _CLOTHS[[0, 4, 1, 2, 3, 4]].T[:, np.floor(angle * 3 / np.pi).astype(np.int32) % 6]


def _ball(x: float, base: float, z: float, radius: float, height: float, paint: Triple) -> Solid:
    return Solid((x - radius, base, z - radius), (x + radius, base + height, z + radius), paint, round=True)


def _shell() -> Iterator[Solid]:
    (left, right), (sill, lintel), outer = WINDOW_X, WINDOW_Y, BACK + 0.12
    yield Solid((-SIDE, -1, 0.1), (SIDE, 0, outer), floorboards)
    yield Solid((-SIDE, CEILING, 0.1), (SIDE, 4, outer), _WHITE)
    yield Solid((-9, -9, 0.1), (-SIDE, 9, outer), _wallpaper)
    yield Solid((SIDE, -9, 0.1), (9, 9, outer), _wallpaper)
    for x, y in (
        ((-SIDE, left), (0, 3)),
        ((right, SIDE), (0, 3)),
        (WINDOW_X, (0, sill)),
        (WINDOW_X, (lintel, 3)),
    ):
        yield Solid((x[0], y[0], BACK), (x[1], y[1], outer), _wallpaper)
    for low, high in ((0, 0.11), (0.7, 0.74), (CEILING - 0.08, CEILING)):
        yield Solid((-SIDE, low, BACK - 0.025), (SIDE, high, BACK), _WHITE)
    for bar, half in zip(np.linspace(left, right, 4), (0.05, 0.02, 0.02, 0.05), strict=True):
        yield Solid(
            (bar - half, sill, BACK - 0.02), (bar + half, lintel, BACK + 0.13), _WHITE, False, half < 0.05
        )
    yield Solid((left, 1.88, BACK), (right, 1.915, BACK + 0.04), _WHITE, casts_shadow=True)
    yield Solid((left - 0.05, lintel - 0.03, BACK - 0.02), (right + 0.05, lintel + 0.06, BACK + 0.13), _WHITE)
    yield Solid(
        (left - 0.1, sill - 0.04, BACK - 0.17), (right + 0.1, sill + 0.01, outer), _WHITE, casts_shadow=True
    )


def _bookcase() -> Iterator[Solid]:
    rng, left, right, front = np.random.default_rng(4), -2.85, -1.65, BACK - 0.34
    yield Solid((left, 0, BACK - 0.04), (right, 2.2, BACK), (0.05, 0.025, 0.012))
    for side in (left, right):
        yield Solid((side - 0.025, 0, front), (side + 0.025, 2.22, BACK), _walnut, casts_shadow=side == right)
    for shelf in np.linspace(0.12, 2.2, 6):
        yield Solid((left, shelf - 0.035, front), (right, shelf, BACK), _walnut, casts_shadow=shelf < 0.2)
        x, end = left + 0.03, right - rng.uniform(0.1, 0.4)
        while x < end and shelf < 2:
            thick, tall, z = (
                rng.uniform(0.04, 0.085),
                rng.uniform(0.22, 0.34),
                front + rng.uniform(0.02, 0.07),
            )
            cloth = rng.choice(_CLOTHS) * rng.uniform(0.6, 1.1)
            yield Solid((x, shelf, z), (x + thick - 0.006, shelf + tall, BACK), tuple(cloth))
            yield Solid(
                (x + 0.008, shelf + tall - 0.07, z - 0.002),
                (x + thick - 0.014, shelf + tall - 0.05, z),
                _BRASS,
            )
            x += thick


def _lamp_table() -> Iterator[Solid]:
    x, y, z = LAMP
    yield Solid((x - 0.5, 0.58, z - 0.3), (x + 0.5, 0.72, BACK - 0.05), _walnut, casts_shadow=True)
    for leg_x in (x - 0.47, x + 0.42):
        for leg_z in (z - 0.28, z + 0.35):
            yield Solid((leg_x, 0, leg_z), (leg_x + 0.05, 0.58, leg_z + 0.05), _walnut)
    yield _ball(x, 0.63, z - 0.31, 0.02, 0.04, _BRASS)
    yield _ball(x, 0.7, z, 0.09, 0.36, (0.04, 0.16, 0.5))
    yield Solid((x - 0.21, y - 0.19, z - 0.21), (x + 0.21, y + 0.19, z + 0.21), lampshade, round=True)
    yield _ball(x - 0.36, 0.72, z - 0.18, 0.05, 0.095, (0.7, 0.05, 0.03))
    yield _ball(x - 0.24, 0.72, z - 0.22, 0.05, 0.095, (0.8, 0.35, 0.02))
    yield Solid((1.94, 1.68, BACK - 0.03), (2.7, 2.28, BACK), _BRASS)
    yield Solid((1.99, 1.73, BACK - 0.035), (2.65, 2.23, BACK), _painting)


def _ornaments() -> Iterator[Solid]:
    x, y, z = CLOCK
    yield Solid((x - 0.19, y - 0.19, z - 0.03), (x + 0.19, y + 0.19, z + 0.03), _dial, round=True)
    yield Solid((-2.6, 0, 2.6), (-0.7, 0.008, 3.8), _rug)
    yield Solid((0.45, 0, 3.13), (0.79, 0.34, 3.47), _beach_ball, round=True, casts_shadow=True)
    sill, z = WINDOW_Y[0], BACK - 0.09
    yield _ball(-0.25, sill - 0.02, z, 0.085, 0.19, (0.6, 0.2, 0.07))
    for across, rise, height in ((0, 0.12, 0.33), (-0.065, 0.24, 0.14), (0.065, 0.2, 0.16)):
        yield _ball(-0.25 + across, sill + rise, z, height / 7 + 0.005, height, (0.1, 0.36, 0.08))


def furniture() -> list[Solid]:
    return [*_shell(), *_bookcase(), *_lamp_table(), *_ornaments()]
