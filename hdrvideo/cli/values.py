"""From the text of a flag to what it stands for. None, for a flag that was left out, stays None."""

import math
import re
from fractions import Fraction
from pathlib import Path

from hdrvideo.calibration.curve_files import named_profile, read_response
from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.errors import SettingError, check_range
from hdrvideo.jobs.stack.lists import parse_time
from hdrvideo.paths import shipped

_CLOCK = re.compile(r"(?:(?:(\d{1,9}):)?(\d{1,9}):)?(\d{1,9}(?:\.\d{0,20})?|\.\d{1,20})", re.ASCII)


def parse_rate(text: str | None) -> Fraction | None:
    """Its range is checked where it is used, since a camera's is narrower than a file's."""
    if text is None:
        return None
    try:
        float(rate := Fraction(text))  # raises if it is absurdly large
    except (ValueError, ZeroDivisionError, OverflowError):
        raise SettingError("rate", f"must be a number or a fraction, not {text!r}") from None
    return rate


def find_tables(name: Path) -> Path:
    """The user's file, or else one of that name in luts/."""
    ready = shipped("luts") / name.name
    return ready if not name.exists() and name.parent == Path() and ready.exists() else name


def parse_numbers(setting: str, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise SettingError(setting, f"must be numbers with commas between, not {text!r}") from None


def parse_ev(text: str | None) -> tuple[float, ...] | None:
    return None if text is None else checked_ev(text.split(","))


def parse_exposures(ev: str | None, times: str | None, *, repeats: bool = False) -> tuple[float, ...] | None:
    """Stops above the shortest, from whichever of the two flags is given."""
    if not (times_s := parse_times(times)):
        return None if ev is None else checked_ev(ev.split(","), repeats=repeats)
    if ev is not None:
        raise SettingError("ev", "and --times both state the exposures; leave one out")
    try:
        return checked_ev(map(math.log2, times_s), repeats=repeats)
    except SettingError as error:
        raise SettingError("times", error.problem.partition(";")[0]) from None


def load_profile(name: str) -> Profile:
    if profile := named_profile(name):
        return profile
    if Path(name).suffix.lower() == ".json":
        return Profile.load(name)
    if Path(name).suffix.lower() == ".npz":
        raise SettingError("profile", f"takes a camera's profile; give {name} to `convert --tables`")
    return read_response(Path(name))


def parse_times(text: str | None) -> list[float] | None:
    if text is None:
        return None
    times_s = [seconds for word in text.split(",") if (seconds := parse_time(word))]
    if len(times_s) <= text.count(","):
        raise SettingError("times", f"must be seconds above 0, such as 1/30,0.25,2, not {text!r}")
    return times_s


def parse_clock(setting: str, text: str | None) -> Fraction | None:
    """Exactly, so that a frame at 0.1 s is on the right side of 0.1."""
    if text is None:
        return None
    if not (match := _CLOCK.fullmatch(text)):
        raise SettingError(setting, f"must be seconds or h:mm:ss.s, such as 90 or 1:30.5, not {text!r}")
    hours, minutes, seconds = (Fraction(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds


def parse_resolution(text: str) -> tuple[int, int]:
    """Width and height."""
    if not (sides := re.fullmatch(r"(\d{1,9})x(\d{1,9})", text)):
        raise SettingError("resolution", f"must be a width and a height, such as 1280x720, not {text!r}")
    for side in sides.groups():
        check_range("resolution", int(side), 16, 8192)
    return int(sides[1]), int(sides[2])


def parse_profile(name: str | None) -> Profile | None:
    return None if name is None else load_profile(name)
