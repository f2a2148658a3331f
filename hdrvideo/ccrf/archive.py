"""numpy's .npz, read as untrusted data: no pickles, and nothing allocated on a header's word alone."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike

from hdrvideo.paths import written_whole


def write_archive(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Like `np.savez`, but all or nothing, and the same bytes for the same arrays."""
    with written_whole(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                npy.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


class Archive:
    """Raises OSError for a file that cannot be opened, and ValueError for one that is damaged."""

    def __init__(self, path: Path) -> None:
        with _damage_as_value_error():
            self._zip = zipfile.ZipFile(path)

    def read(self, name: str, dtype: DTypeLike, shapes: Collection[tuple[int, ...]]) -> np.ndarray:
        return self._read(name, np.dtype(dtype), shapes, max(map(math.prod, shapes)))

    def read_bytes(self, name: str, most: int) -> bytes:
        return self._read(name, np.dtype(np.uint8), None, most).tobytes()

    def _read(
        self, name: str, dtype: np.dtype, shapes: Collection[tuple[int, ...]] | None, most: int
    ) -> np.ndarray:
        if f"{name}.npy" not in self._zip.namelist():
            raise ValueError(f"it has no {name}")
        with _damage_as_value_error(), self._zip.open(f"{name}.npy") as member:
            npy.read_magic(member)
            shape, _, found = npy.read_array_header_1_0(member)
            if found != dtype or math.prod(shape) > most or (shapes and shape not in shapes):
                raise ValueError(f"its {name} is {shape} of {found}")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._zip.close()


@contextmanager
def _damage_as_value_error() -> Iterator[None]:
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        tokenize.TokenError,
        EOFError,
        SyntaxError,
        RuntimeError,
    ) as error:
        raise ValueError(f"it is damaged, or not an .npz file ({error})") from error
