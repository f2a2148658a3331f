"""Rebuilds everything else in this folder: `python luts/rebuild.py`."""

from pathlib import Path

from hdrvideo import Profile, Tables

folder = Path(__file__).parent
for profile in (Profile.srgb(), Profile.rec709(), Profile.gamma(2.2), Profile.linear()):
    profile.save(folder / f"{profile.name}.json")
Tables.build(Profile.srgb(), (0, 3), size=256).save(folder / "srgb-0-3.npz")
