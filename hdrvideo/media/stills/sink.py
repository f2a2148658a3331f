"""Writing one picture, or numbered pictures that appear together."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from hdrvideo.colour.signals import RADIANCE, SDR8, SDR16
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.base import Sink
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.stills.pictures import encode_picture
from hdrvideo.media.stills.radiance import encode_radiance
from hdrvideo.paths import writing


class StillSink(Sink):
    """Frames wait in a hidden folder beside their final place, and are numbered from 0."""

    def __init__(self, path: Path, encoding: Encoding, *, live: bool) -> None:
        is_radiance = names.ending(path) in names.RADIANCE_ENDINGS
        super().__init__(path, RADIANCE if is_radiance else SDR16 if encoding.bits == 16 else SDR8, live=live)
        self._encode = encode_radiance if is_radiance else encode_picture
        self._is_sequence = names.is_pattern(path)
        self._drafts: Path | None = None

    def _write(self, frame: Frame) -> None:
        if self.count and not self._is_sequence:
            raise HdrVideoError(
                f"{self.path} can hold one picture, and there are more; "
                f"name a video, or a pattern such as frames/%06d{self.path.suffix}"
            )
        with writing(self.path):
            draft = self._draft(self.count)
            draft.write_bytes(self._encode(names.ending(self.path), frame.pixels))
            if self.live and self._is_sequence and self.count:
                draft.replace(names.numbered(self.path, self.count))
            elif self.live and self._is_sequence:
                _publish([draft], self.path)

    def _finish(self) -> None:
        with writing(self.path):
            if not self._is_sequence:
                self._draft(0).replace(self.path)
            elif not self.live:
                _publish(map(self._draft, range(self.count)), self.path)

    def _draft(self, number: int) -> Path:
        if self._drafts is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix=".part-", dir=self.path.parent)
            self._drafts = Path(self._cleanup.enter_context(folder))
        return self._drafts / str(number)


def join_sequences(parts: Sequence[tuple[Path, int]], path: Path) -> None:
    """Move the frames of `parts`, each a pattern and a count, to the pattern `path` on the same file system.

    If it is interrupted, the same call finishes the move.
    """
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        _publish((names.numbered(part, number) for part, count in parts for number in range(count)), path)


def _publish(drafts: Iterable[Path], pattern: Path) -> None:
    """Number the drafts, and remove what remains of a sequence that was there before."""
    stale = set(names.matching(pattern))
    for number, draft in enumerate(drafts):
        file = names.numbered(pattern, number)
        if file not in stale or draft.exists():
            draft.replace(file)
        stale.discard(file)
    for file in stale:
        file.unlink()
