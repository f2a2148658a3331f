"""What the simulated camera looks at: a dim room with a sunlit window, a lamp and a swinging pendulum."""

import math

import cv2
import numpy as np

from hdrvideo.capture.simulated import room
from hdrvideo.capture.simulated.raycast import Solid, View, dot, ramp, vector
from hdrvideo.compute.maths import mix
from hdrvideo.errors import check_range

_EYE, _TANGENT_SPAN = (0.0, 1.3, 0.0), 0.85
_TO_SUN = vector(0.3, 0.72, 0.626)
_SUNLIGHT, _SKYLIGHT = vector(800, 700, 540), vector(250, 290, 350)
_LAMPLIGHT, _BOUNCED = vector(42, 23, 8), vector(21, 18, 15)
_PENDULUM_M, _BOB_M, _SWING_RAD, _PERIOD_S = 0.85, 0.095, 0.36, 2.0


class Scene:
    """The still part is rendered once; only the pendulum is drawn for each moment."""

    def __init__(self, width: int, height: int) -> None:
        check_range("width", width, 1, 8192)
        check_range("height", height, 1, 8192)
        self._view = View(_EYE, _TANGENT_SPAN, width, height)
        self._solids = room.furniture()
        self._blockers = [solid for solid in self._solids if solid.casts_shadow]
        self._still = _through_lens(self._view.render(self._trace))

    def radiance(self, time_s: float) -> np.ndarray:
        """A new float32 height x width x RGB array, in nits."""
        picture = self._still.copy()
        self._draw_pendulum(picture, _SWING_RAD * math.sin(2 * math.pi * time_s / _PERIOD_S))
        return picture

    def _trace(self, rays: np.ndarray) -> np.ndarray:
        light, outside = np.empty_like(rays), np.ones(rays.shape[1], bool)
        for solid, which, points in self._view.surfaces(self._solids, rays):
            light[:, which], outside[which] = self._shade(solid, points), False
        light[:, outside] = room.outdoors(rays[:, outside])
        return light

    def _shade(self, solid: Solid, points: np.ndarray) -> np.ndarray:
        albedo = solid.paint(points) if callable(solid.paint) else vector(*solid.paint)
        if solid.paint is room.lampshade:
            return albedo
        normal = solid.normal(points)
        sun = self._sun(points + 0.002 * normal, normal)
        light = albedo * (
            _SUNLIGHT * sun + _room_light(points, normal) * self._openness(solid, points, normal)
        )
        if solid.round or solid.paint is room.floorboards:
            light += _gloss(points, normal, sun, blur=0.1 if solid.round else 0.3)
        return light

    def _sun(self, points: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The share of full sunlight that falls on each point."""
        share = _through_window(points, _TO_SUN, blur=0.012) * np.maximum(dot(normal, _TO_SUN), 0)
        if len(lit := np.flatnonzero(share)):
            for solid in self._blockers:
                share[lit] *= np.isinf(solid.hit(points[:, lit], _TO_SUN))
        return share

    def _openness(self, solid: Solid, points: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Ambient occlusion: a point is dark if something is near to a probe just above it."""
        x, y, z = probe = points + 0.25 * normal
        share = np.ones_like(x)
        for gap in (room.SIDE - np.abs(x), np.minimum(y, room.CEILING - y), room.BACK - z):
            share *= 1 - 0.5 * ramp(gap, 0.25, -0.25)
        for other in self._blockers:
            if other is not solid and other.half.min() > 0.022:
                share *= 1 - 0.8 * ramp(other.distance(probe), 0.3, -0.1)
        shelved = (points[0] < -1.67) & (points[0] > -2.83) & (points[1] < 2.2)
        return share * np.exp(-8 * np.maximum(points[2] - (room.BACK - 0.31), 0) * shelved)

    def _draw_pendulum(self, picture: np.ndarray, angle_rad: float) -> None:
        (x, y, z), sine, cosine = room.CLOCK, math.sin(angle_rad), math.cos(angle_rad)
        pivot_column, pivot_row = self._view.pixel(x, y, z)
        pixel_m = 1 / (self._view.pixel(x + 1, y, z)[0] - pivot_column)
        bob_x, reach = x + _PENDULUM_M * sine, _BOB_M + 0.02
        left, top = (max(int(at), 0) for at in self._view.pixel(min(x, bob_x) - reach, y, z))
        right, bottom = (max(int(at) + 1, 0) for at in self._view.pixel(max(x, bob_x) + reach, y - 1, z))
        patch = picture[top:bottom, left:right]
        across = (np.arange(patch.shape[1], dtype=np.float32) + (left + 0.5 - pivot_column)) * pixel_m
        down = (np.arange(patch.shape[0], dtype=np.float32)[:, None] + (top + 0.5 - pivot_row)) * pixel_m
        aside, beyond = across * cosine - down * sine, across * sine + down * cosine - _PENDULUM_M
        from_rod = np.maximum(np.abs(aside) - 0.009, np.maximum(beyond, 0.19 - _PENDULUM_M - beyond))
        cover = 0.5 - np.minimum(from_rod, np.sqrt(aside**2 + beyond**2) - _BOB_M) / pixel_m
        drawn = np.nonzero(cover > 0)
        patch[drawn] = mix(patch[drawn].T, _brass(aside[drawn], beyond[drawn]), np.minimum(cover[drawn], 1)).T


def _brass(aside: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """The pendulum's light, at distances from the middle of its bob."""
    glint = np.exp(-((aside - 0.035) ** 2 + (beyond + 0.03) ** 2) / 0.0012)
    return vector(34, 19, 3) * (0.4 + 0.6 * ramp(aside, -_BOB_M, _BOB_M)) + vector(90, 70, 32) * glint


def _through_lens(picture: np.ndarray) -> np.ndarray:
    """A little softness, and a halo round bright things."""
    height, width = picture.shape[:2]
    small = cv2.resize(picture, (160, 90), interpolation=cv2.INTER_AREA)
    halo = cv2.resize(cv2.GaussianBlur(small, (0, 0), 2.5), (width, height))
    return cv2.addWeighted(cv2.GaussianBlur(picture, (3, 3), 0.45), 0.985, halo, 0.015, 0)


def _through_window(points: np.ndarray, direction: np.ndarray, blur: float) -> np.ndarray:
    """How much of a beam, which widens by `blur` a metre, leaves by the window."""
    travel = np.maximum(room.BACK + 0.06 - points[2], 0.01) / np.maximum(direction[2], 1e-3)
    share = np.ones_like(travel)
    for axis, (low, high) in enumerate((room.WINDOW_X, room.WINDOW_Y)):
        at = points[axis] + travel * direction[axis]
        share *= ramp(np.minimum(at - low, high - at) / travel, -blur, blur)
    return share


def _room_light(points: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """What a white surface would show, lit by the sky, the lamp and the patch of sun on the floor."""

    def source(position: np.ndarray, radius_m: float) -> np.ndarray:
        towards = position - points
        squared = dot(towards, towards) + radius_m**2
        return np.maximum(dot(normal, towards) + 0.3 * radius_m, 0) / (squared * np.sqrt(squared))

    window = vector(sum(room.WINDOW_X) / 2, sum(room.WINDOW_Y) / 2, room.BACK + 0.1)
    sky = source(window, 0.9) * ramp(room.BACK - points[2], -0.25, 1.6)
    bounce = 0.45 + 3.2 * source(vector(-0.2, 0, 3.0), 0.8)
    return _SKYLIGHT * (0.45 * sky) + _LAMPLIGHT * source(vector(*room.LAMP), 0.2) + _BOUNCED * bounce


def _gloss(points: np.ndarray, normal: np.ndarray, sun: np.ndarray, blur: float) -> np.ndarray:
    """The window and the sun, mirrored in varnish."""
    sight = points - vector(*_EYE)
    sight /= np.sqrt(dot(sight, sight))
    mirrored = sight - 2 * dot(sight, normal) * normal
    glint = ramp(dot(mirrored, _TO_SUN), 0.99, 1) * sun
    return 0.07 * _SKYLIGHT * _through_window(points, mirrored, blur) + _SUNLIGHT * (6 * glint)
