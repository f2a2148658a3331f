"""Bake another way of merging into tables. It then costs the same at run time as the built-in one."""

import numpy as np

import hdrvideo

camera = hdrvideo.Profile.srgb()


def hat_weighted(short, long, ratio):
    """A mean that trusts mid-tones most, and the short exposure when nothing else is left."""
    trust_short, trust_long = np.minimum(short, 1 - short) + 1e-6, np.minimum(long, 1 - long)
    return (trust_short * camera.light(short) + trust_long * camera.light(long) / ratio) / (
        trust_short + trust_long
    )


hdrvideo.Tables.build(camera, (0, 3), estimator=hat_weighted).save("hat.npz")
print("Wrote hat.npz, for `hdrvideo convert --tables hat.npz`")
