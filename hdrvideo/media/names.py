"""File names: endings, numbered patterns, folders of frames, and whether an output may be written."""

import os
import re
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.stills.formats import BY_ENDING, RAW
from hdrvideo.paths import writing

VIDEO_ENDINGS = (".mp4", ".mkv", ".mov")
STILL_ENDINGS = tuple(BY_ENDING)
RADIANCE_ENDINGS = tuple(ending for ending, format in BY_ENDING.items() if format.is_radiance)
SHOT_ENDINGS = tuple(ending for ending in STILL_ENDINGS if ending not in RADIANCE_ENDINGS)
PICTURE_ENDINGS = tuple(ending for ending in SHOT_ENDINGS if BY_ENDING[ending].bits)  # that can be written
OUTPUT_ENDINGS = VIDEO_ENDINGS + PICTURE_ENDINGS + RADIANCE_ENDINGS

_COUNTER = re.compile(r"%0\d{1,2}d|%d(?![A-Za-z])")  # "100%done.png" is only a name


def is_stream(path: Path) -> bool:
    """Whether the name is `-`, which stands for standard input or output."""
    return str(path) == "-"


def ending(path: Path) -> str:
    """Standard output is Matroska."""
    return ".mkv" if is_stream(path) else path.suffix.lower()


def is_pattern(path: Path) -> bool:
    """Whether the name stands for numbered stills, as `%06d.exr` does. A file that exists never does."""
    return (
        ending(path) in STILL_ENDINGS and len(_COUNTER.findall(path.name)) == 1 and not os.path.lexists(path)
    )


def numbered(pattern: Path, number: int) -> Path:
    return pattern.with_name(_COUNTER.sub(lambda counter: counter[0] % number, pattern.name))


def matching(pattern: Path) -> list[Path]:
    """The existing files that `pattern` stands for, in order."""
    shape = re.compile(r"(\d+)".join(map(re.escape, _COUNTER.split(pattern.name))))
    found = []
    for path in _listing(pattern.parent):
        if (match := shape.fullmatch(path.name)) and numbered(pattern, int(match[1])) == path:
            found.append(path)
    return found


def stills_in(folder: Path, endings: Collection[str] = STILL_ENDINGS) -> list[Path]:
    """The folder's pictures, with 2 before 10. Hidden files and other files are passed over."""
    return [
        p for p in _listing(folder) if ending(p) in endings and not p.name.startswith(".") and p.is_file()
    ]


def files_of(path: Path) -> list[Path]:
    """The files that an input's name stands for. A folder's frames are its commonest kind of picture."""
    if is_pattern(path):
        return matching(path)
    if is_stream(path) or not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        return [path]
    return of_commonest_kind(stills_in(path))


def of_commonest_kind(stills: Sequence[Path]) -> list[Path]:
    """Raw wins a tie, since a camera that writes two files a shot writes the better one raw."""
    kinds = Counter(map(_kind, stills))
    commonest = max(kinds, key=lambda kind: (kinds[kind], kind in RAW.endings), default=None)
    return [still for still in stills if _kind(still) == commonest]


def free_name(path: Path) -> Path:
    """`path`, or if that is taken, the first free name with a number added."""
    name, number = path, 1
    while os.path.lexists(name):
        number += 1
        name = path.with_stem(f"{path.stem}-{number}")
    return name


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Insist on an ordinary file with something in it, and word the system's errors for the user."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise HdrVideoError(f"cannot read {path}: it is not an ordinary file")
        if not size:
            raise HdrVideoError(f"cannot read {path}: the file is empty")
        yield
    except FileNotFoundError as error:
        raise HdrVideoError(f"cannot read {path}: there is no such file; check the name") from error
    except OSError as error:
        raise HdrVideoError(f"cannot read {path}: {error.strerror or error}") from error


def check_output(
    path: Path, *, inputs: Iterable[Path] = (), overwrite: bool, endings: Collection[str] = OUTPUT_ENDINGS
) -> None:
    """Refuse, before any work is done, an output that cannot be written or would destroy something.

    `inputs` are files, folders of frames or patterns. They are protected even with `overwrite`.
    """
    if is_stream(path) and ending(path) in endings:
        if sys.stdout.isatty():
            raise HdrVideoError("cannot write video to a terminal; pipe it on, as in -o - | ffplay -")
        return
    if ending(path) not in endings:
        problem = f"the ending {path.suffix} cannot be written" if path.suffix else "the name has no ending"
        raise HdrVideoError(f"cannot write {path}: {problem}; use one of {' '.join(endings)}")
    with writing(path):
        with suppress(FileNotFoundError, NotADirectoryError):
            path.lstat()  # raises if the name is too long, or a folder on the way is closed to us
        existing = matching(path) if is_pattern(path) else [path] if os.path.lexists(path) else []
        protected = {_identity(file) for name in inputs for file in files_of(name)} if existing else set()
        for file in existing:
            if file.exists() and _identity(file) in protected:
                raise HdrVideoError(f"cannot write {file}: it is also an input; choose another name")
            if file.exists() and not file.is_file():
                raise HdrVideoError(f"cannot write {file}: it is not an ordinary file; choose another name")
        if existing and not overwrite and is_pattern(path):
            raise HdrVideoError(
                f"{path} already has {len(existing)} frame{'s' * (len(existing) != 1)}; "
                "pass --overwrite to replace them all"
            )
        if existing and not overwrite:
            raise HdrVideoError(f"{existing[0]} already exists; pass --overwrite to replace it")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise HdrVideoError(f"cannot write {path}: {folder} is not a writable folder; choose another")


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every name and link of one file."""
    if not path.exists():
        return None
    status = path.stat()
    return status.st_dev, status.st_ino


def _kind(path: Path) -> str:
    """The usual ending of its format. Each maker's raw is a kind of its own."""
    format = BY_ENDING.get(ending(path), RAW)
    return ending(path) if format is RAW else format.endings[0]


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir(), key=_natural_order)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise HdrVideoError(f"cannot list {folder}: {error.strerror}") from error


def _natural_order(path: Path) -> tuple[list[int | str], str]:
    pieces = re.split(r"(\d+)", path.name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path.name
