"""Undoing an editor's fades to or from black in bracketed footage.

A fade lowers the code value at which a frame is clipped, so the tables would take a burnt-out sky for a
reading. The code values are stretched back, and the frame's `gain` puts the fade on the radiance instead.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.frame import Bracket, Frame, thumbnail
from hdrvideo.stages.stage import with_later

_LEAST_CLIPPED = 0.015  # of the picture: a smaller plateau could be any flat highlight
_PLATEAU_CODES = 4 / 255  # how flat compression leaves a clipped area
_BEYOND_PLATEAU = 1.3  # how much more light a shorter exposure must see there, for it to be clipping
_FADES = (0.05, 0.97)  # below, too little is left to restore; above, the tables take it for clipped anyway

_Measured = tuple[float, float | None]  # a frame's time, and its fade if it has the longest exposure


def reach(exposures: int) -> int:
    """How many frames either side are looked at."""
    return 2 * exposures


def unfaded(frames: Iterable[Frame], bracket: Bracket) -> Iterator[Frame]:
    past: deque[_Measured] = deque(maxlen=reach(len(bracket.ev)) + 1)
    for (frame, now), later in with_later(_measured(frames, bracket), lambda: reach(len(bracket.ev))):
        past.append(now)
        yield _unfaded(frame, [*past, *(measured for _, measured in later)], bracket.profile)


def _measured(frames: Iterable[Frame], bracket: Bracket) -> Iterator[tuple[Frame, _Measured]]:
    profile, ev, before = bracket.profile, bracket.ev, None
    for frame in frames:
        codes, fade = thumbnail(frame.pixels), None
        if before and ev[before[0]] < ev[frame.slot] == max(ev):
            fade = _fade(codes, profile.light(before[1]) * 2 ** (max(ev) - ev[before[0]]), profile)
        yield frame, (frame.time_s, fade)
        before = frame.slot, codes


def _fade(codes: np.ndarray, implied: np.ndarray, profile: Profile) -> float:
    """What the codes were multiplied by, if their top is flat where a shorter exposure sees more."""
    tops = np.sort(codes.max(axis=-1), axis=None)[::-1]
    beyond = _BEYOND_PLATEAU * profile.light(np.full(3, tops[int(_LEAST_CLIPPED * len(tops))])).max()
    if (clipped := np.count_nonzero(implied.max(axis=-1) > beyond)) <= _LEAST_CLIPPED * len(tops):
        return 1.0
    low, plateau, high = np.quantile(tops[:clipped], (0.25, 0.5, 0.75))  # compression rings about a plateau
    fade = float(plateau / profile.clip.max())
    return max(fade, _FADES[0]) if high - low < _PLATEAU_CODES and fade < _FADES[1] else 1.0


def _unfaded(frame: Frame, around: Sequence[_Measured], profile: Profile) -> Frame:
    known = [(time_s, fade) for time_s, fade in around if fade is not None]
    if not known or (fade := float(np.interp(frame.time_s, *np.transpose(known)))) == 1:
        return frame
    top = np.iinfo(frame.pixels.dtype).max
    stretched = np.minimum(np.arange(top + 1) / fade + 0.5, top).astype(frame.pixels.dtype)
    gain = float(profile.light(fade * profile.clip).mean())
    return replace(frame, pixels=stretched[frame.pixels], gain=gain)
