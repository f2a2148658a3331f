"""A stack's exposures as the user, a list file or EXIF states them, unless the pixels plainly disagree."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hdrvideo.ccrf.plan import MAX_SPAN_STOPS, MAX_STEP_STOPS
from hdrvideo.errors import SettingError
from hdrvideo.jobs.stack.lists import find_list
from hdrvideo.media.stills.reader import read_header

log = logging.getLogger(__name__)

BY_USER = "--times"
_CLEARLY_BRIGHTER = (1.06, 1 / 255)  # a ratio of mean codes, and a margin for shots that are nearly black


@dataclass(frozen=True)
class Stated:
    """`ev` rises from 0. `origin` is for messages."""

    ev: tuple[float, ...]
    origin: str


def stated_exposures(
    paths: Sequence[Path], brightness: np.ndarray, times_s: Sequence[float] | None
) -> tuple[list[int], Stated | None]:
    """The shots' order, shortest exposure first, and their exposures. `brightness` is their mean code."""
    stops: np.ndarray | None
    if times_s:
        origin, stops = BY_USER, _from_times(times_s, brightness)
    else:
        origin, stops = _from_list(paths, brightness) or ("EXIF", _from_exif(paths))
        if stops is not None and (fault := _fault(stops, brightness)):
            log.warning("The exposures in %s %s, so they are measured from the pixels.", origin, fault)
            stops = None
    if stops is None:
        return np.argsort(brightness, kind="stable").tolist(), None
    log.info("Taking the exposures from %s", origin)
    order = np.lexsort((brightness, stops))
    return order.tolist(), Stated(tuple((stops[order] - stops.min()).tolist()), origin)


def _from_times(times_s: Sequence[float], brightness: np.ndarray) -> np.ndarray:
    stops = np.log2(times_s)
    if _too_wide(stops):
        raise SettingError(
            "times", f"must be in steps of at most {MAX_STEP_STOPS} stops, and span at most {MAX_SPAN_STOPS}"
        )
    if _out_of_order(stops, brightness):
        log.warning(
            "--times is not in the order of the shots; giving the shortest to the darkest, and so on."
        )
        return np.sort(stops)[np.argsort(np.argsort(brightness))]
    return stops


def _from_list(paths: Sequence[Path], brightness: np.ndarray) -> tuple[str, np.ndarray] | None:
    if (found := find_list(paths)) is None:
        return None
    time, other = np.array(found.time_stops), np.array(found.other_stops)
    return str(found.path), max(other + time, other - time, key=lambda stops: _likeness(stops, brightness))


def _likeness(stops: np.ndarray, brightness: np.ndarray) -> float:
    centred = stops - stops.mean()
    return float(centred @ brightness / (np.linalg.norm(centred) or 1))


def _from_exif(paths: Sequence[Path]) -> np.ndarray | None:
    """Time x ISO / f-number^2. A shot with no aperture or speed is taken to be like the rest."""
    tags = np.log2(np.array([read_header(path).tags.exposure[:3] for path in paths], float))
    if (untimed := np.isnan(tags[:, 0])).any():
        if not untimed.all():
            log.warning("%s has no exposure time, so all are measured.", paths[untimed.argmax()])
        return None
    for column in tags.T[1:]:
        missing = np.isnan(column)
        column[missing] = 0 if missing.all() else np.median(column[~missing])
    return tags @ (1, -2, 1)


def _fault(stops: np.ndarray, brightness: np.ndarray) -> str | None:
    if np.ptp(stops) < 0.01:
        return "are all equal"
    if _too_wide(stops):
        return "are impossibly far apart"
    return "do not rise with the shots' brightness" if _out_of_order(stops, brightness) else None


def _too_wide(stops: np.ndarray) -> bool:
    return bool(np.diff(np.sort(stops)).max() > MAX_STEP_STOPS or np.ptp(stops) > MAX_SPAN_STOPS)


def _out_of_order(stops: np.ndarray, brightness: np.ndarray) -> bool:
    ratio, margin = _CLEARLY_BRIGHTER
    return bool(((stops[:, None] < stops) & (brightness[:, None] > ratio * brightness + margin)).any())
