"""Where the package's own files and the user's cache are, and how a file is put in place whole."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from hdrvideo.errors import HdrVideoError


def shipped(folder: str) -> Path:
    """`shaders` or `luts`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """The per-user cache. It may not exist or be writable, and everything in it can be made again."""
    return Path(os.environ.get("HDRVIDEO_CACHE") or platformdirs.user_cache_dir("hdrvideo"))


@contextmanager
def writing(path: Path, *others: type[Exception]) -> Iterator[None]:
    """Word the system's errors, such as a full disk, and any `others`, for the user."""
    worded: tuple[type[Exception], ...] = (OSError, *others)
    try:
        yield
    except worded as error:
        raise HdrVideoError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from error


def draft_beside(path: Path) -> Path:
    """A hidden name that nothing else will use, with the same ending."""
    return path.with_name(f".part-{secrets.token_hex(6)}{path.suffix}")


def flush_to_disk(path: Path) -> None:
    """Wait until a file, or a folder's list of names, would survive a power cut."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems have no such call
            raise
    finally:
        os.close(descriptor)


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a draft's name, which becomes `path` if the block succeeds.

    Missing folders are made. Readers, and other writers, never see part of a file.
    """
    draft = draft_beside(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            flush_to_disk(draft)
            draft.replace(path)
            flush_to_disk(path.parent)
        finally:
            draft.unlink(missing_ok=True)
