"""Arguments as people type them, rewritten in the one spelling that the commands parse."""

import glob
import os
import re
import sys
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from hdrvideo.errors import SettingError

# By the letters and digits of what is typed, in lower case.
_SYNONYMS = {
    "hdr10": "pq",
    "st2084": "pq",
    "smpte2084": "pq",
    "aribstdb67": "hlg",
    "h265": "hevc",
    "x265": "hevc",
    "x264": "h264",
    "avc": "h264",
    "falsecolor": "false-colour",
    "reinhard": "global",
    "mjpg": "mjpeg",
    "yuy2": "yuyv",
    "gpu": "gl",
    "opengl": "gl",
    "none": "off",
    "infinity": "inf",
    "bt709": "rec709",
}
_PROFILES = ("srgb", "rec709", "linear", "gamma2.2")
_NUMBER = r"[-+]?(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[-+]?\d{1,2})?"
_UNITS = {
    "STOPS": "ev|stops?",
    "NITS": "nits?|cd/m2",
    "SECONDS": "s|secs?|seconds?",
    "FPS": "fps",
    "50|60": "hz",
}
_SECONDS_IN: dict[str, int | Fraction] = {
    "h": 3600,
    "min": 60,
    "ms": Fraction(1, 1000),
    "m": 60,
    "sec": 1,
    "s": 1,
}
_DURATION_PART = re.compile(rf"(\d{{1,9}}(?:\.\d{{1,9}})?) ?({'|'.join(_SECONDS_IN)}) ?")


def respelled(setting: str, metavar: str, kind: type, text: str) -> str:
    """The value of a flag. `metavar` is what its help shows, and `kind` the type that it is converted to."""
    if kind is Path:
        return _at_home(text)
    if setting == "profile":
        return _at_home(text) if os.path.lexists(text) else _choice(text, _PROFILES) or _at_home(text)
    if setting in ("ev", "sweep"):
        return _stops(text)
    if setting == "times":
        return text if "," in text else ",".join(re.split(r"\s*;\s*|\s+(?=[\d.])", text.strip()))
    if metavar == "TIME":
        return _duration(text)
    if metavar == "WxH":
        return re.sub(r"\s*[X\u00d7*x]\s*", "x", text.strip())
    if unit := _UNITS.get(metavar):
        text = re.sub(rf"\s*({unit})$", "", text.strip(), flags=re.IGNORECASE)
    if kind in (int, float):
        return _checked_number(setting, text, kind)
    return (
        ("|" in metavar and _choice(text, metavar.split("|"))) or text.lower() * (setting == "preset") or text
    )


def input_names(text: str) -> list[str]:
    """Windows shells pass `*.jpg` on as it is typed."""
    text = _at_home(text)
    if sys.platform == "win32" and re.search(r"[*?]", text) and not os.path.lexists(text):
        return sorted(glob.glob(text.replace("[", "[[]"))) or [text]  # noqa: PTH207 (the pattern may be absolute)
    return [text]


def _at_home(text: str) -> str:
    """A shell leaves `~` alone inside quotes, and after `=`."""
    return os.path.expanduser(text) if text.startswith("~") else text  # noqa: PTH111 (Path would drop a final /)


def _choice(text: str, choices: Sequence[str]) -> str | None:
    def bare(word: str) -> str:
        return re.sub(r"[-_. ]", "", word.lower())

    wanted = {bare(text), bare(_SYNONYMS.get(bare(text), text))}
    return next((choice for choice in choices if choice.islower() and bare(choice) in wanted), None)


def _number(text: str) -> float | None:
    """A decimal, or a fraction such as -2/3."""
    match = re.fullmatch(
        rf"({_NUMBER})(?:/(0*[1-9]\d{{0,9}}))?", text.strip().lower().replace("\u2212", "-"), re.ASCII
    )
    return float(match[1]) / int(match[2] or 1) if match else None


def _checked_number(setting: str, text: str, kind: type) -> str:
    try:
        return str(kind(text))
    except ValueError:
        number = _number(text)
    if number is None or (kind is int and not number.is_integer()):
        raise SettingError(setting, f"must be a {'whole ' * (kind is int)}number, not {text!r}")
    return str(kind(number))


def _stops(text: str) -> str:
    """A list that is not understood is left for the command to refuse."""
    words = re.split(r"\s*[,;]\s*|\s+", re.sub(r"\s*(ev|stops?)\b", "", text, flags=re.IGNORECASE).strip())
    numbers = [number for word in words if (number := _number(word)) is not None]
    return ",".join(f"{number:.10g}" for number in numbers) if len(numbers) == len(words) else text


def _duration(text: str) -> str:
    """Such as 10s, 500ms or 1m30s, as seconds."""
    lower = text.strip().lower()
    if not lower or _DURATION_PART.sub("", lower):
        return text
    seconds = sum(Fraction(amount) * _SECONDS_IN[unit] for amount, unit in _DURATION_PART.findall(lower))
    whole, part = divmod(seconds, 1)
    return f"{whole}.{int(part * 10**12):012}".rstrip("0").rstrip(".")
