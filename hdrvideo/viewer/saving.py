"""Files that a key makes, in the current folder."""

import logging
import time
from pathlib import Path

import numpy as np

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.names import free_name
from hdrvideo.media.stills.pictures import write_picture
from hdrvideo.media.stills.radiance import write_radiance

log = logging.getLogger(__name__)


def dated_name(ending: str) -> Path:
    return free_name(Path(time.strftime("hdrvideo-%Y%m%d-%H%M%S") + ending))


def save_snapshot(shown: np.ndarray, radiance: np.ndarray | None) -> str:
    """Says what was saved. A failure is only a warning, since a recording may be under way."""
    paths = [dated_name(".png")]
    try:
        write_picture(paths[0], shown)
        if radiance is not None:
            paths.append(free_name(paths[0].with_suffix(".exr")))
            write_radiance(paths[1], radiance)
    except HdrVideoError as error:
        log.warning("%s", error)
        return str(error)
    log.info(notice := f"Saved {' and '.join(map(str, paths))}")
    return notice
