"""Stacks of known light, as files."""

import cv2
import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from hdrvideo import Profile
from hdrvideo.compute import Kernel
from hdrvideo.jobs.stack.merge import merge_stack
from hdrvideo.jobs.stack.settings import Merging
from hdrvideo.media.stills.pictures import write_picture
from tests.calibration.cameras import scene

EV = (0, 2, 4)
TIMES = "1/400,1/100,1/25"
SRGB = Profile.srgb()


def textured(height=120, width=160, stops=6, seed=1):
    """Hills of light with corners to track, none of it clipped in the shortest exposure."""
    blocks = np.random.default_rng(seed).uniform(0.3, 1, (height // 8, width // 8))
    grain = cv2.GaussianBlur(cv2.resize(blocks, (width, height), interpolation=cv2.INTER_NEAREST), (0, 0), 1)
    return 0.5 * scene(stops, height, width) * grain[..., None]


def with_square(left, level):
    return cv2.rectangle(textured(), (left, 40), (left + 24, 70), (level, level / 2, level / 3), -1)


def merged(paths, ev=EV, profile=SRGB, **settings):
    with Kernel("cpu") as kernel:
        return merge_stack(kernel, paths, Merging(ev=ev, profile=profile, **settings))


def moved(light, across, down, degrees=0):
    height, width = light.shape[:2]
    view = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, 1)
    view[:, 2] += across, down
    return cv2.warpAffine(light, view, (width, height), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)


def exif(time=None, f_number=None, iso=None, orientation=1, second=None):
    tags = Image.Exif()
    given = {Base.ExposureTime: time, Base.FNumber: f_number, Base.ISOSpeedRatings: iso}
    if second is not None:
        given[Base.DateTimeOriginal] = f"2020:01:01 12:{second // 60:02}:{second % 60:02}"
    tags.update({Base.Orientation: orientation, IFD.Exif: {k: v for k, v in given.items() if v}})
    return tags.tobytes()


def save(folder, shots, tags=None, names="abcdefghijklmnopq", **extras):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{name}.png" for name in names[: len(shots)]]
    for path, shot, own in zip(paths, shots, tags or [b""] * len(shots), strict=True):
        if shot.dtype == np.uint16:
            write_picture(path, shot)
        else:
            Image.fromarray(shot).save(path, exif=own, **extras)
    return paths


def stops_off(found, light):
    """Each pixel's error, after one free scale."""
    error = np.log2(np.maximum(found, 1e-9) / light)
    return np.abs(error - np.median(error))
