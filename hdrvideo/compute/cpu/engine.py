"""Runs Programs, reductions and convolutions on the CPU's cores."""

import hashlib
import mmap
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from hdrvideo.compute.array import Array
from hdrvideo.compute.cpu.convolve import convolve_rows
from hdrvideo.compute.cpu.memory import OVERREAD_BYTES
from hdrvideo.compute.cpu.source import llvm_source
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.pixel import RUN
from hdrvideo.compute.tape import Program
from hdrvideo.compute.threads import in_parallel, thread_count

_PIXELS_WORTH_A_THREAD = 16384
_SHARES = 4  # of the remaining rows, for each thread

_kernels: WeakKeyDictionary[Program, Callable[..., None]] = WeakKeyDictionary()
_programs: dict[str, Program] = {}


class CpuEngine:
    name = "cpu"

    def __init__(self, why_not_gl: str = "") -> None:
        self.description = "; ".join(filter(None, (f"numba, {thread_count()} threads", why_not_gl)))

    def run(
        self, program: Program, arrays: Sequence[Array], parameters: Sequence[float], outputs: Sequence[Array]
    ) -> None:
        if program not in _kernels:
            _kernels[program] = _compile(program)
        rows = _kernels[program]
        height, width = outputs[0].size
        # `memory` keeps alive what the kernel knows only by address.
        memory = [_input(program, index, array, outputs) for index, array in enumerate(arrays)]
        targets = [array._for_overwriting() for array in outputs]
        memory += map(_widened, outputs, targets)
        places = zip(memory, (*arrays, *outputs), strict=True)
        layout = np.array(
            [(pixels.ctypes.data, *array.size, _stride(array, pixels)) for pixels, array in places], np.int64
        )
        threads = max(min(thread_count(), height * width // _PIXELS_WORTH_A_THREAD), 1)
        numbers, next_row = np.array(parameters, np.float32), np.array([0, _SHARES * threads], np.int64)
        in_parallel(lambda *_: rows(layout, numbers, next_row), threads)
        if width < RUN:
            for target, wide in zip(targets, memory[len(arrays) :], strict=True):
                target[:] = wide[:, :width]

    def reduce(self, array: Array, reduction: str) -> np.ndarray:
        rows = array.numpy().reshape(array.size[0], -1)
        columns = (
            rows.sum(axis=0, dtype=np.float64) if reduction == "sum" else getattr(rows, reduction)(axis=0)
        )
        return getattr(columns.reshape(-1, array.channels).astype(np.float64), reduction)(axis=0)

    def convolve(self, array: Array, taps: np.ndarray, out: Array) -> None:
        source, target = (a.reshape(out.size[0], -1) for a in (array.numpy(), out._for_overwriting()))
        source.flags.writeable = False  # one numba signature, whoever owns the memory
        work = partial(convolve_rows, source, array.channels, taps, target)
        in_parallel(work, len(source), grain=_PIXELS_WORTH_A_THREAD // out.size[1])

    def close(self) -> None:
        pass


def _input(program: Program, index: int, array: Array, outputs: Sequence[Array]) -> np.ndarray:
    if index not in program.loaded and index not in program.fetched:
        return array._host  # only its size is used
    pixels = _widened(array, array.numpy())
    if array._format.is_planar:
        assert array not in outputs
        return pixels
    overwritten = any(np.may_share_memory(pixels, out._host) for out in outputs)
    is_read_once = outputs == [array] and index not in program.fetched and array.size[1] % RUN == 0
    # To read a little past the end is harmless, unless that is another page.
    spare_bytes = -(pixels.ctypes.data + pixels.nbytes) % mmap.PAGESIZE
    if (overwritten and not is_read_once) or spare_bytes < OVERREAD_BYTES:
        return np.pad(pixels.ravel(), (0, OVERREAD_BYTES))[: pixels.size].reshape(pixels.shape)
    return pixels


def _widened(array: Array, pixels: np.ndarray) -> np.ndarray:
    return pixels if _stride(array, pixels) >= RUN else pixels.take(np.arange(RUN), axis=1, mode="clip")


def _stride(array: Array, pixels: np.ndarray) -> int:
    """In pixels, from one line of memory to the next."""
    return pixels.strides[2] // pixels.itemsize if array._format.is_planar else pixels.shape[1]


def _compile(program: Program) -> Callable[..., None]:
    """The source is written only if the disk has no kernel of this name: that takes longer than loading."""
    digest = hashlib.sha256(_generator_digest() + repr(program).encode())
    name = f"queue_{digest.hexdigest()[:24]}"
    _programs[name] = program

    def rows(layout: np.ndarray, parameters: np.ndarray, next_row: np.ndarray) -> None:
        _call(name, layout, parameters, next_row)

    rows.__qualname__ = name  # gives each program cache files of its own
    return kernel(rows)


@cache
def _generator_digest() -> bytes:
    files = sorted(Path(__file__).parents[1].glob("**/*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


@intrinsic(prefer_literal=True)
def _call(typing: Any, name: Any, layout: Any, parameters: Any, next_row: Any) -> Any:
    """Link the named program into the calling kernel, and call it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        features = [
            each[1:] for each in context.codegen().magic_tuple()[2].split(",") if each.startswith("+")
        ]
        source = llvm_source(_programs[name.literal_value], features)
        module = llvmlite.binding.parse_assembly(source.replace("@rows", f"@{name.literal_value}"))
        module.triple, module.data_layout = builder.module.triple, builder.module.data_layout
        context.active_code_library.add_llvm_module(module)
        pointers = [
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2, 3)
        ]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name.literal_value), pointers)

    return numba.void(name, layout, parameters, next_row), generate
