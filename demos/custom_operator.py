"""A tone curve of your own, written once and run on both back ends."""

import numpy as np

from hdrvideo import HdrVideoError
from hdrvideo.compute import Array, Kernel, Queue, log


@Queue
def logarithmic(rgb, average, strength):
    return log(1 + strength * rgb / average) / log(1 + 64 * strength)


light = Array(np.geomspace(0.001, 4, 640)[None, :, None] * np.ones((360, 1, 3)))

for backend in ("cpu", "gl"):
    try:
        with Kernel(backend) as kernel:
            average = kernel.log_average(light).mean()
            shown = kernel.run(logarithmic(light, average, 4.0), dtype=np.uint8).numpy()
            print(f"{kernel}: {shown[0, ::128, 0]}")
    except HdrVideoError as error:
        print(error)
