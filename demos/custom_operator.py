"""A tone curve of your own, written once and run by a Pipeline on both back ends."""

import numpy as np

from hdrvideo import HdrVideoError, Pipeline, Profile, ToneMap
from hdrvideo.compute import Queue, log


@Queue
def logarithmic(rgb):
    """It gets radiance with its log average at 0.18, and gives a screen's linear light."""
    return log(1 + 4 * rgb) / log(1 + 4 * 16)


camera = Profile.srgb()
scene = np.geomspace(0.001, 1, 640)[None, :, None] * np.ones((360, 1, 3))
frames = [np.uint8(255 * camera.codes(scene * gain) + 0.5) for gain in (1, 8)]

for backend in ("cpu", "gl"):
    try:
        with Pipeline(camera, (0, 3), backend=backend, tone=ToneMap(operator=logarithmic)) as pipeline:
            for slot, frame in enumerate(frames):
                shown = pipeline.push(frame, slot)
            print(f"{backend}: {shown[0, ::128, 0]}")
    except HdrVideoError as error:
        print(error)
