"""The profiles that `--profile` knows by name."""

import re
from pathlib import Path

from hdrvideo.calibration.profile import GAMMAS, Profile
from hdrvideo.errors import SettingError, check_range
from hdrvideo.paths import shipped


def named_profile(name: str) -> Profile | None:
    """One of luts/, or gamma with any exponent. None if `name` is that of a file, which comes first."""
    if Path(name).exists():
        return None
    built_in = {path.stem: path for path in sorted(shipped("luts").glob("*.json"))}
    if name.lower() in built_in:
        return Profile.load(built_in[name.lower()])
    if match := re.fullmatch(r"gamma(\d(\.\d+)?)?", name):
        check_range("profile", exponent := float(match[1] or 2.2), *GAMMAS)
        return Profile.gamma(exponent)
    raise SettingError("profile", f"{name} is neither a file nor one of {', '.join(built_in)} or gammaN.N")
