"""SMPTE ST 12 timecode. After a semicolon, the first labels of every minute but each tenth are skipped."""

import re
from fractions import Fraction

TIMECODE = re.compile(r"(\d{1,2}):([0-5]\d):([0-5]\d)([:;])(\d{1,3})", re.ASCII)
# Matroska rounds times to the millisecond, so a frame may come this much before its exact time.
_ROUNDING_S = Fraction(1, 1000)


def timecode_after(timecode: str, frames: int, rate: Fraction) -> str:
    if not frames:
        return timecode
    fps, skipped = _counting(timecode, rate)
    ten_minutes = 600 * fps - 9 * skipped
    tens, rest = divmod(
        (_frame_number(timecode, fps, skipped) + frames) % (24 * 6 * ten_minutes), ten_minutes
    )
    label = tens * 600 * fps + rest + skipped * (max(rest - skipped, 0) // (60 * fps - skipped))
    seconds, frame = divmod(label, fps)
    return (
        f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{';' if skipped else ':'}{frame:02}"
    )


def time_of(timecode: str, first: str | None, rate: Fraction) -> Fraction | None:
    """Seconds from a clip's first frame, or None if no frame at this rate has such a label.

    It counts from that frame's timecode, `first`, unless there is none or it is the later of the two.
    """
    fps, skipped = _counting(timecode + (first or ""), rate)
    if int(re.split("[:;]", timecode)[-1]) >= fps:
        return None
    frames = _frame_number(timecode, fps, skipped)
    if first and frames >= (before := _frame_number(first, fps, skipped)):
        frames -= before
    return max(frames / rate - min(_ROUNDING_S, 1 / (2 * rate)), Fraction(0))


def _counting(timecode: str, rate: Fraction) -> tuple[int, int]:
    """The labels in a second, and how many a minute skips."""
    fps = max(round(rate), 1)
    return fps, fps // 15 if ";" in timecode and fps % 30 == 0 else 0


def _frame_number(timecode: str, fps: int, skipped: int) -> int:
    hours, minutes, seconds, frame = map(int, re.split("[:;]", timecode))
    minutes += 60 * hours
    return (60 * minutes + seconds) * fps + frame - skipped * (minutes - minutes // 10)
