"""The errors that are the user's to put right. Their messages name the cause and the cure."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any


class HdrVideoError(Exception):
    """A file, device or setting that cannot be used. Any other exception is a bug."""


class SettingError(HdrVideoError, ValueError):
    """A bad argument. The command line shows `setting` as the flag of the same name."""

    def __init__(self, setting: str, problem: str) -> None:
        super().__init__(setting, problem)
        self.setting, self.problem = setting, problem

    def __str__(self) -> str:
        return f"{self.setting} {self.problem}"


def check_range(setting: str, value: float, low: float, high: float) -> None:
    """Refuse a value outside `low` to `high`, ends included, and NaN."""
    check_type(setting, value, Real)
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise SettingError(setting, f"must be {allowed}, not {value}")


def check_choice(setting: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise SettingError(setting, f"must be one of {', '.join(map(str, choices))}, not {value!r}")


def check_type(setting: str, value: object, kind: Any) -> None:
    if not isinstance(value, kind):
        wanted = "number" if kind is Real else getattr(kind, "__args__", [kind])[0].__name__
        raise SettingError(setting, f"must be a {wanted}, not {value!r}")
