"""What was asked for: inputs, an output and a time range; and how to tell if any of it has changed."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from hdrvideo.errors import HdrVideoError, SettingError, check_range
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding

_MIN_SEGMENT_S = 0.1  # a few frames
PIPE_PROBLEM = "does not apply to a pipe, which passes once and in order; leave it out, or name files"


@dataclass(frozen=True, kw_only=True)
class Job:
    """Several `inputs` are synchronised cameras.

    Attributes:
        segment_s: The longest that a segment may be. By default it suits the number of workers.
        settings: Everything else that shapes the frames, as text, by the name that the user knows it by.
        resume: Continue from the segments that an earlier run finished.
        keep_numbers: A sequence's frames take the numbers of a whole run, and its other frames stay.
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
    keep_numbers: bool = False

    def __post_init__(self) -> None:
        check_time_range(self.start, self.end)
        if self.segment_s is not None:
            check_range("segment", float(self.segment_s), _MIN_SEGMENT_S, float("inf"))
        self.encoding.check_suits(self.output)
        if self.keep_numbers and not names.is_pattern(self.output):
            raise SettingError("keep_numbers", "is for numbered frames, as in -o frames/%06d.exr")
        if len(self.inputs) > 1 and any(map(names.is_stream, self.inputs)):
            raise HdrVideoError(
                "standard input must be the only input; give the others a command of their own"
            )
        for setting, value in (
            ("resume", self.resume),
            ("segment", self.segment_s),
            ("keep_numbers", self.keep_numbers),
        ):
            if value and self.is_piped:
                raise SettingError(setting, PIPE_PROBLEM)

    @property
    def is_piped(self) -> bool:
        return any(map(names.is_stream, (*self.inputs, self.output)))

    @property
    def is_range(self) -> bool:
        return bool(self.start) or self.end is not None

    @property
    def is_video(self) -> bool:
        return names.ending(self.output) in names.VIDEO_ENDINGS

    @property
    def is_picture(self) -> bool:
        return is_picture(self.output)

    def check_output(self, *, overwrite: bool = False, numbers: range = range(0)) -> None:
        """With `keep_numbers`, only the frames that have these `numbers` are in the way."""
        overwrite = overwrite or self.overwrite
        is_partial = self.is_range and names.is_pattern(self.output)
        names.check_output(
            self.output, inputs=self.inputs, overwrite=overwrite or is_partial or self.keep_numbers
        )
        if overwrite:
            return
        if self.keep_numbers:
            if taken := sum(os.path.lexists(names.numbered(self.output, number)) for number in numbers):
                raise HdrVideoError(
                    f"{self.output} already has {taken} of frames {numbers[0]} to {numbers[-1]}; "
                    "pass --overwrite to replace just those"
                )
        elif is_partial and (existing := len(names.matching(self.output))):
            raise HdrVideoError(
                f"{self.output} already has {existing} frame{'s' * (existing != 1)}. --overwrite deletes "
                "them all and numbers this range from 0; add --keep-numbers to replace only this range"
            )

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


def check_time_range(start: Fraction, end: Fraction | None) -> None:
    if end is not None and end <= start:
        raise SettingError("end", f"must be after the start, which is at {float(start):g} s")


def is_picture(output: Path) -> bool:
    return names.ending(output) not in names.VIDEO_ENDINGS and not names.is_pattern(output)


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
