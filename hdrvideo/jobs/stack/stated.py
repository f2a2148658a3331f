"""A stack's exposures as the user, a list file or EXIF states them, unless the pixels plainly disagree."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hdrvideo.jobs.stack.lists import find_list
from hdrvideo.jobs.stack.settings import Merging, is_too_wide
from hdrvideo.media.stills.still import Header

log = logging.getLogger(__name__)

_CLEARLY_BRIGHTER = (1.06, 1 / 255)  # a ratio of mean codes, and a margin for shots that are nearly black
_EQUAL_STOPS = 0.01  # no camera has finer steps


@dataclass(frozen=True)
class Stated:
    """`ev` rises from 0. `origin` is for messages: a flag, a file's name or "EXIF"."""

    ev: tuple[float, ...]
    origin: str
    by_user: bool = False


def stated_exposures(
    headers: Sequence[Header], brightness: np.ndarray, settings: Merging
) -> tuple[list[int], Stated | None]:
    """The shots' order, shortest exposure first, and their exposures. `brightness` is their mean code."""
    stops: np.ndarray | None
    if by_user := settings.stops is not None:
        origin, stops = f"--{settings.exposures_setting}", np.array(settings.stops, float)
        if _out_of_order(stops, brightness):
            log.warning(
                "%s is not in the order of the shots; the darkest gets the shortest, and so on.", origin
            )
            stops = np.sort(stops)[np.argsort(np.argsort(brightness))]
    else:
        origin, stops = _from_list([h.path for h in headers], brightness) or ("EXIF", exif_stops(headers))
        untimed = [header.path for header in headers if not header.tags.exposure.time_s]
        if stops is None and len(untimed) < len(headers):
            log.warning("%s has no exposure time, so all are measured.", untimed[0])
        elif stops is not None and (fault := _fault(stops, brightness)):
            log.warning("The exposures in %s %s, so they are measured from the pixels.", origin, fault)
            stops = None
    if stops is None:
        return np.argsort(brightness, kind="stable").tolist(), None
    order = np.lexsort((brightness, stops))
    return order.tolist(), Stated(tuple((stops[order] - stops.min()).tolist()), origin, by_user)


def exif_stops(headers: Sequence[Header]) -> np.ndarray | None:
    """log2 of time x ISO / f-number^2. A shot with no aperture or speed is taken to be like the rest."""
    tags = np.log2(np.array([header.tags.exposure[:3] for header in headers], float))
    if np.isnan(tags[:, 0]).any():
        return None
    for column in tags.T[1:]:
        missing = np.isnan(column)
        column[missing] = 0 if missing.all() else np.median(column[~missing])
    return tags @ (1, -2, 1)


def _from_list(paths: Sequence[Path], brightness: np.ndarray) -> tuple[str, np.ndarray] | None:
    if (found := find_list(paths)) is None:
        return None
    time, other = np.array(found.time_stops), np.array(found.other_stops)
    return str(found.path), max(other + time, other - time, key=lambda stops: _correlation(stops, brightness))


def _correlation(stops: np.ndarray, brightness: np.ndarray) -> float:
    centred = stops - stops.mean()
    return float(centred @ brightness / (np.linalg.norm(centred) or 1))


def _fault(stops: np.ndarray, brightness: np.ndarray) -> str | None:
    if np.ptp(stops) < _EQUAL_STOPS:
        return "are all equal"
    if is_too_wide(stops.tolist()):
        return "are impossibly far apart"
    return (
        "do not rise with the shots' brightness" if _out_of_order(stops, brightness, np.less_equal) else None
    )


def _out_of_order(stops: np.ndarray, brightness: np.ndarray, is_shorter: np.ufunc = np.less) -> bool:
    ratio, margin = _CLEARLY_BRIGHTER
    return bool(
        (is_shorter(stops[:, None], stops) & (brightness[:, None] > ratio * brightness + margin)).any()
    )
