"""Light with a known truth, a camera to shoot it, and the formulas restated plainly in float64."""

import cv2
import numpy as np

LUMA = np.array([0.2126, 0.7152, 0.0722])


def srgb(light):
    light = np.clip(light, 0, 1)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def linear(signal):
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def texture(height=72, width=128, stops=8, seed=0):
    """Coloured blotches of several sizes, from 0.9 down by `stops`."""
    rng = np.random.default_rng(seed)
    field = sum(s * cv2.GaussianBlur(rng.normal(size=(height, width)), (0, 0), s) for s in (1.5, 4, 10))
    tint = cv2.GaussianBlur(rng.uniform(0.2, 1, (height, width, 3)), (0, 0), 1.5)
    light = 2 ** (stops * (field - field.max()) / np.ptp(field))[..., None] * tint
    return 0.9 * light / light.max()


def shoot(light, stops=0, rng=None, dtype=np.uint8):
    """An sRGB camera; with `rng`, one with the noise that the built-in profiles assume."""
    light = light * 2.0**stops
    if rng is not None:
        light = rng.normal(light, np.sqrt(light * 4000 + 16) / 4000)
    return np.rint(srgb(light) * np.iinfo(dtype).max).astype(dtype)


def stops_off(found, true):
    return np.abs(np.log2(np.maximum(found, 1e-12) / true))


def code_gap(a, b):
    return np.abs(a.astype(int) - b.astype(int)).max()
