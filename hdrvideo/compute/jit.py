"""numba as this project uses it: kernels that release the GIL and outlive the process."""

import inspect
import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk where that can be done.

    Kernels are serial: share the work out with `threads.in_parallel`. numba's own threading is avoided
    because its workqueue layer aborts the process when two threads use it at once.

    Only edits in the folder that defines a kernel are noticed, so keep the kernels it calls in that folder.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "nsz"})(function)
    with suppress(RuntimeError):  # no folder can be written: compile in every run
        compiled._cache = _ForgivingCache(function)
    return compiled


class _ForgivingCache(FunctionCache):
    """numba's disk cache, except that a damaged file or a full disk only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _folder_stamp(Path(inspect.getfile(function)).parent)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first load its whole compiler, which takes longer than importing it.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce_compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would be run, and crash. So would that of another signature, which is what
    the index can point to after two processes have saved at once.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((key, data))
        super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != zlib.crc32(entry):
            return None
        saved_key, data = pickle.loads(entry)
        return data if saved_key == key else None


@cache
def _folder_stamp(folder: Path) -> int:
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py"))))


@cache
def _announce_compiling() -> None:
    log.info("Compiling for this machine; later runs start faster.")
