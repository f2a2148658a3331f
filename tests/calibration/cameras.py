"""Scenes of known light, and cameras to shoot them with."""

import numpy as np

from hdrvideo.colour.transfer import srgb_from_linear

FULL_WELL, READ_NOISE = 3000, 3

COLOUR_MATRIX = np.array([[1.8, -0.6, -0.2], [-0.2, 1.5, -0.3], [0.05, -0.6, 1.55]])

CURVES = {
    "srgb": srgb_from_linear,
    "shoulder": lambda light: 1.2 * light / (light + 0.2),
    "gamma per channel": lambda light: light ** (1 / np.array([1.8, 2.2, 2.4])),
}


def scene(stops=12, height=96, width=160):
    """Smooth coloured hills of light, from 1 down by about `stops`."""
    y, x = np.mgrid[:height, :width] / 16
    level = x / x.max() + 0.08 * np.sin(1.3 * y + x)
    tint = np.sin(y[..., None] * [0.9, 0.5, 1.3] + x[..., None] * [0.4, -0.7, 0.2])
    return 2 ** (stops * (level[..., None] - 1) + 0.4 * tint)


def noise_of(light):
    return np.sqrt(light * FULL_WELL + READ_NOISE**2) / FULL_WELL


def shoot(light, ev, curve=srgb_from_linear, dtype=np.uint8, seed=0):
    rng, top = np.random.default_rng(seed), np.iinfo(dtype).max
    seen = (rng.normal(light * 2.0**stops, noise_of(light * 2.0**stops)) for stops in ev)
    return [np.rint(top * curve(np.clip(frame, 0, 1))).astype(dtype) for frame in seen]


def develop(light, ev, dtype=np.uint8, seed=None):
    """A consumer camera: the sensor clips, and then comes the colour matrix. With no seed it has no noise."""
    rng, frames = np.random.default_rng(seed), []
    for stops in ev:
        sensed = 2.0**stops * light @ np.linalg.inv(COLOUR_MATRIX).T
        sensed = sensed if seed is None else rng.normal(sensed, noise_of(np.abs(sensed)))
        developed = np.clip(np.clip(sensed, 0, 1) @ COLOUR_MATRIX.T, 0, 1)
        frames.append(np.rint(np.iinfo(dtype).max * srgb_from_linear(developed)).astype(dtype))
    return frames


def walls(darkest, brightest=0.6, rows=1, width=400):
    """Four plain colours, one above the other, under a light that rises from left to right."""
    colours = np.repeat([(1, 0.8, 0.55), (1, 0.6, 0.4), (0.35, 0.6, 1), (0.55, 1, 0.35)], rows, axis=0)
    return colours[:, None] * np.geomspace(darkest, brightest, width)[:, None]


def response_error(profile, curve, darkest=0.004, brightest=0.9):
    """The RMS error in stops, after a free scale for each channel."""
    light = np.geomspace(darkest, brightest, 100)[:, None].repeat(3, axis=1)
    return np.log2(profile.light(curve(light)) / light).std(axis=0).max()


def merge(frames, ev, profile):
    """The inverse-variance mean, with the variances taken at a first estimate."""
    readings, gains = profile.light(np.stack(frames)), 2.0 ** np.reshape(ev, (-1, 1, 1, 1))
    usable, seen = np.stack(frames) / 255 < profile.clip, readings
    for _ in range(2):
        noise = np.stack(
            [np.interp(seen[..., c], profile.response[c], profile.noise[c]) for c in range(3)], -1
        )
        weights = usable * (gains / noise) ** 2 + 1e-9 * (gains == 1)
        light = (weights * readings / gains).sum(axis=0) / weights.sum(axis=0)
        seen = light * gains
    return light
