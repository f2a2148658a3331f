"""What was asked for: inputs, an output and a stretch of time; and how to tell if any of it has changed."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from hdrvideo.errors import SettingError, check_range
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding


@dataclass(frozen=True, kw_only=True)
class Job:
    """Several `inputs` are synchronised cameras.

    Attributes:
        segment_s: The longest that a segment may be. By default it suits the number of workers.
        settings: Everything else that shapes the frames, as text, by the name that the user knows it by.
        resume: Continue from the segments that an earlier run finished.
    """

    inputs: tuple[Path, ...]
    output: Path
    encoding: Encoding = field(default_factory=Encoding)
    start: Fraction = Fraction(0)
    end: Fraction | None = None
    segment_s: Fraction | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    overwrite: bool = False
    resume: bool = False

    def __post_init__(self) -> None:
        if self.end is not None and self.end <= self.start:
            raise SettingError("end", f"must be after the start, which is at {float(self.start):g} s")
        if self.segment_s is not None:
            check_range("segment", float(self.segment_s), 0.1, float("inf"))
        self.encoding.check_suits(self.output)

    @property
    def is_video(self) -> bool:
        return names.ending(self.output) in names.VIDEO_ENDINGS

    @property
    def is_picture(self) -> bool:
        return not self.is_video and not names.is_pattern(self.output)

    def facts(self) -> dict[str, str]:
        """What must be the same for one run to continue another."""
        from importlib.metadata import version

        return {
            "the input": " ".join(map(stamp, self.inputs)),
            **self.settings,
            "the encoding": repr(self.encoding),
            "the time range": f"{self.start} {self.end}",
            "the version of hdrvideo": version("hdrvideo"),
        }


def stamp(path: Path) -> str:
    """Changes when a file, or any file of a folder or pattern, is edited, added or removed."""
    digest = hashlib.sha256()
    for file in names.files_of(path):
        try:
            status = file.stat()
        except OSError:  # whoever reads it will say so
            continue
        digest.update(ascii((file.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()[:16]
