"""Push two alternating exposures through a Pipeline, and keep the picture and the radiance."""

import numpy as np
from PIL import Image

import hdrvideo

camera, ev = hdrvideo.Profile.srgb(), (0, 4)
hues = np.random.default_rng(0).uniform(0.2, 1, (6, 1, 3)).repeat(60, axis=0)
scene = hues * np.geomspace(2**-12, 1, 640)[:, None]  # twelve stops from left to right

with hdrvideo.Pipeline(camera, ev) as pipeline:
    for slot in (0, 1, 0, 1):
        frame = np.rint(255 * camera.codes(scene * 2 ** ev[slot])).astype(np.uint8)
        shown = pipeline.push(frame, slot)
    radiance = pipeline.radiance()

Image.fromarray(shown).save("merged.png")
hdrvideo.write_radiance("merged.exr", radiance)
print(f"Wrote merged.png and merged.exr; the median error is {np.median(abs(radiance / scene - 1)):.1%}")
