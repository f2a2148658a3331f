"""Real-time HDR video from alternating exposures.

The public API is the names in `__all__` and the package `hdrvideo.compute`. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hdrvideo.errors import HdrVideoError

if TYPE_CHECKING:
    from hdrvideo.calibration.profile import Profile
    from hdrvideo.calls import expand, expand_clip, tonemap
    from hdrvideo.ccrf.tables import Tables
    from hdrvideo.file_calls import calibrate, convert_clip, merge_stack
    from hdrvideo.media.stills.radiance import read_radiance, write_radiance
    from hdrvideo.pipeline import Pipeline
    from hdrvideo.stages.tone.operators import ToneMap

__all__ = [
    "HdrVideoError",
    "Pipeline",
    "Profile",
    "Tables",
    "ToneMap",
    "calibrate",
    "convert_clip",
    "expand",
    "expand_clip",
    "merge_stack",
    "read_radiance",
    "tonemap",
    "write_radiance",
]

# Imported on first use, so that `hdrvideo --help` does not wait for numpy.
_HOMES = {
    "Pipeline": "pipeline",
    "Profile": "calibration.profile",
    "Tables": "ccrf.tables",
    "ToneMap": "stages.tone.operators",
    "calibrate": "file_calls",
    "convert_clip": "file_calls",
    "merge_stack": "file_calls",
    "expand": "calls",
    "expand_clip": "calls",
    "read_radiance": "media.stills.radiance",
    "tonemap": "calls",
    "write_radiance": "media.stills.radiance",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("hdrvideo")
    if name not in _HOMES:
        raise AttributeError(f"module 'hdrvideo' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hdrvideo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
