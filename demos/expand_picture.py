"""Expand an ordinary picture of a lamp to HDR."""

import numpy as np

import hdrvideo

y, x = np.mgrid[-180:180, -320:320]
glow = 40 + 400 * np.exp(-np.hypot(x, y) / 50)
picture = (glow[..., None] * (1, 0.9, 0.7)).clip(max=255).astype(np.uint8)

nits = 203 * hdrvideo.expand(picture, peak=1000)
print(f"The lamp went from 203 nits to {nits.max():.0f}; the wall stayed at {nits[0, 0, 0]:.1f}")
