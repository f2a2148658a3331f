"""What an editor may have done to bracketed footage: cuts, and fades to or from black."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.frame import Frame, thumbnail

_CUT_CHANGE = 0.5  # between two frames, as a share of their contrast
_CUT_ABOVE_USUAL = 2.5  # a fast pan changes as much, but in every frame
_BLOCK = 4

_LEAST_CLIPPED, _PLATEAU_CODES = 0.015, 4 / 255
_BEYOND_PLATEAU = 1.3  # how much more light a shorter exposure must see there, for it to be clipping
_FADES = (0.05, 0.97)  # below, too little is left to restore; above, the tables take it for clipped anyway


def reach(exposures: int) -> int:
    """How many frames either side are looked at."""
    return 2 * exposures


@dataclass(frozen=True)
class _Seen:
    shot: Frame
    step: tuple[int, int]  # the slots of the frame before and of this one
    change: float
    fade: float | None  # known only for the longest exposure


def with_edits(shots: Iterable[Frame], profile: Profile, ev: Sequence[float]) -> Iterator[Frame]:
    """The shots with their `scene`, and with fades undone.

    A fade lowers the code at which a frame is clipped, so the tables would take a burnt-out sky for a
    reading. The codes are stretched back, and the shot's `gain` puts the fade on the merged light instead.
    """
    frames, scene = reach(len(ev)), 0
    window: deque[_Seen | None] = deque([None] * frames, maxlen=2 * frames + 1)
    for newest in chain(_measured(shots, profile, ev), repeat(None, frames)):
        window.append(newest)
        if len(window) == window.maxlen and (middle := window[frames]):
            around = [seen for seen in window if seen]
            scene += _is_cut(middle, [seen for seen in around if seen is not middle])
            yield _unfaded(replace(middle.shot, scene=scene), around, profile)


def _measured(shots: Iterable[Frame], profile: Profile, ev: Sequence[float]) -> Iterator[_Seen]:
    before = None
    for shot in shots:
        codes = thumbnail(shot.pixels)
        slot, last = before or (shot.slot, codes)
        stops = ev[shot.slot] - ev[slot]
        darker, brighter = (last, codes) if stops >= 0 else (codes, last)
        implied = profile.light(darker) * 2 ** abs(stops)
        fade = _fade(codes, implied, profile) if ev[shot.slot] == max(ev) and stops else None
        matched = np.minimum(profile.codes(implied), brighter.max())
        yield _Seen(shot, (slot, shot.slot), _change(matched, brighter), fade)
        before = shot.slot, codes


def _change(a: np.ndarray, b: np.ndarray) -> float:
    """In blocks, so that noise and slight movement count for little."""
    rows, columns = (np.arange(0, side, _BLOCK) for side in a.shape[:2])
    a, b = (np.add.reduceat(np.add.reduceat(x, rows), columns, axis=1) / _BLOCK**2 for x in (a, b))
    return float(np.abs(a - b).mean() / ((a.std() + b.std()) / 2 + 0.02))


def _is_cut(frame: _Seen, around: Sequence[_Seen]) -> bool:
    """Each step of the bracket has its own usual change, the more so if the profile is wrong."""
    alike = [seen for seen in around if seen.step == frame.step]
    changes = [seen.change for seen in (alike if len(alike) > 1 else around)]
    return frame.change > max(_CUT_CHANGE, _CUT_ABOVE_USUAL * float(np.median(changes or [0])))


def _fade(codes: np.ndarray, implied: np.ndarray, profile: Profile) -> float:
    """What the codes were multiplied by, if their top is flat where a shorter exposure sees more."""
    tops = np.sort(codes.max(axis=-1), axis=None)[::-1]
    beyond = _BEYOND_PLATEAU * profile.light(np.full(3, tops[int(_LEAST_CLIPPED * len(tops))])).max()
    if (clipped := np.count_nonzero(implied.max(axis=-1) > beyond)) <= _LEAST_CLIPPED * len(tops):
        return 1.0
    low, plateau, high = np.quantile(tops[:clipped], (0.25, 0.5, 0.75))  # compression rings about a plateau
    fade = float(plateau / profile.clip.max())
    return max(fade, _FADES[0]) if high - low < _PLATEAU_CODES and fade < _FADES[1] else 1.0


def _unfaded(shot: Frame, around: Sequence[_Seen], profile: Profile) -> Frame:
    known = [(seen.shot.time_s, seen.fade) for seen in around if seen.fade is not None]
    if not known or (fade := float(np.interp(shot.time_s, *np.transpose(known)))) == 1:
        return shot
    top = np.iinfo(shot.pixels.dtype).max
    stretched = np.minimum(np.arange(top + 1) / fade + 0.5, top).astype(shot.pixels.dtype)
    return replace(shot, pixels=stretched[shot.pixels], gain=float(profile.light(fade * profile.clip).mean()))
