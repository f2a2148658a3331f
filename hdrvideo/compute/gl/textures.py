"""The GPU's copies of Arrays."""

import ctypes
import math
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import cv2
import numpy as np

from hdrvideo.compute.array import Array
from hdrvideo.compute.gl.context import Context, opengl
from hdrvideo.compute.tape import Format
from hdrvideo.errors import HdrVideoError

GL = opengl()

_SPARES = 16
_LAYOUTS = {1: GL.GL_RED, 2: GL.GL_RG, 3: GL.GL_RGB, 4: GL.GL_RGBA}
_STORED_AS = {1: "R", 2: "RG", 3: "RGBA", 4: "RGBA"}  # drivers need not render to RGB
_PADDED = Format("uint8", 3)  # crosses as RGBA: Mesa takes several times as long as OpenCV to add the byte
_TYPES = {
    "uint8": ("8", GL.GL_UNSIGNED_BYTE),
    "uint16": ("16", GL.GL_UNSIGNED_SHORT),
    "float32": ("32F", GL.GL_FLOAT),
}


@dataclass(eq=False)
class Texture:
    """Row 0 of the Array is row 0 of the texture, so pictures are upside down to OpenGL.

    Attributes:
        is_prefetched: Its pixel buffer holds its present pixels, or will when the GPU gets there.
    """

    context: Context
    name: int
    size: tuple[int, int]
    form: Format
    is_prefetched: bool = False
    _buffer: int = 0

    def upload(self, pixels: np.ndarray, buffer: int) -> None:
        """Through fresh memory of a pixel buffer, so the driver need not wait for passes that read either."""
        with self._mapped(GL.GL_PIXEL_UNPACK_BUFFER, buffer) as crossing:
            if self.form == _PADDED:
                cv2.cvtColor(pixels, cv2.COLOR_RGB2RGBA, crossing)
            else:
                np.copyto(crossing, pixels.reshape(crossing.shape))
        GL.glBindTexture(GL.GL_TEXTURE_2D, self.name)
        GL.glTexSubImage2D(GL.GL_TEXTURE_2D, 0, 0, 0, *self.size[::-1], *self.transfer, None)
        GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, 0)
        self.is_prefetched = False

    def start_download(self) -> None:
        """Queue a copy into its pixel buffer, and return at once."""
        if self.is_prefetched:
            return
        with self.context:
            is_new, self._buffer = not self._buffer, self._buffer or int(GL.glGenBuffers(1))
            GL.glBindBuffer(GL.GL_PIXEL_PACK_BUFFER, self._buffer)
            if is_new:
                GL.glBufferData(GL.GL_PIXEL_PACK_BUFFER, self._bytes, None, GL.GL_STREAM_READ)
            GL.glBindTexture(GL.GL_TEXTURE_2D, self.name)
            GL.glGetTexImage(GL.GL_TEXTURE_2D, 0, *self.transfer, ctypes.c_void_p(0))
            GL.glBindBuffer(GL.GL_PIXEL_PACK_BUFFER, 0)
            GL.glFlush()
        self.is_prefetched = True

    def download(self, into: np.ndarray) -> None:
        """It waits for the GPU, unless the download was started early enough."""
        with self.context:
            if self.is_prefetched:
                with self._mapped(GL.GL_PIXEL_PACK_BUFFER, self._buffer) as crossing:
                    self._unpad(crossing, into)
                GL.glBindBuffer(GL.GL_PIXEL_PACK_BUFFER, 0)
                return
            crossing = np.empty(self._shape, np.uint8) if self.form == _PADDED else into
            GL.glBindTexture(GL.GL_TEXTURE_2D, self.name)
            GL.glGetTexImage(GL.GL_TEXTURE_2D, 0, *self.transfer, crossing)
        if crossing is not into:
            self._unpad(crossing, into)

    def delete(self) -> None:
        GL.glDeleteTextures([self.name])
        GL.glDeleteBuffers(1, [self._buffer])

    def _unpad(self, crossing: np.ndarray, into: np.ndarray) -> None:
        if self.form == _PADDED:
            cv2.cvtColor(crossing, cv2.COLOR_RGBA2RGB, into)
        else:
            np.copyto(into, crossing.reshape(into.shape))

    @contextmanager
    def _mapped(self, target: int, buffer: int) -> Iterator[np.ndarray]:
        """A pixel buffer's memory, to be read, or for an upload replaced. The buffer stays bound."""
        GL.glBindBuffer(target, buffer)
        access = GL.GL_MAP_READ_BIT
        if target == GL.GL_PIXEL_UNPACK_BUFFER:
            GL.glBufferData(target, self._bytes, None, GL.GL_STREAM_DRAW)
            access = GL.GL_MAP_WRITE_BIT | GL.GL_MAP_INVALIDATE_BUFFER_BIT
        memory = (ctypes.c_byte * self._bytes).from_address(
            GL.glMapBufferRange(target, 0, self._bytes, access)
        )
        try:
            yield np.ndarray(self._shape, self.form.dtype, memoryview(memory))
        finally:
            GL.glUnmapBuffer(target)

    @property
    def _shape(self) -> tuple[int, int, int]:
        """Of the pixels as they cross."""
        return *self.size, 4 if self.form == _PADDED else self.form.channels

    @property
    def _bytes(self) -> int:
        return math.prod(self._shape) * np.dtype(self.form.dtype).itemsize

    @property
    def transfer(self) -> tuple[int, int]:
        return _LAYOUTS[self._shape[2]], _TYPES[self.form.dtype][1]


class Textures:
    """Owns a context's textures, and reuses those of Arrays that are gone. It needs the context current."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._owners: dict[Texture, weakref.ref[Array]] = {}
        self._spares: deque[Texture] = deque()
        self._max_side = int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_SIZE))
        self._upload_buffer = int(GL.glGenBuffers(1))
        GL.glPixelStorei(GL.GL_UNPACK_ALIGNMENT, 1)
        GL.glPixelStorei(GL.GL_PACK_ALIGNMENT, 1)

    def for_reading(self, array: Array) -> Texture:
        texture = self._held_by(array)
        if texture is None or not array._device_is_current:
            pixels = array.numpy()  # perhaps from another context
            texture = texture or self._attach(array)
            texture.upload(pixels, self._upload_buffer)
            array._device_is_current = True
        return texture

    def for_overwriting(self, array: Array, keep_old: bool) -> Texture:
        """With `keep_old`, another texture than the present one, which a pass is about to read."""
        texture = (None if keep_old else self._held_by(array)) or self._attach(array)
        array._host_is_current, array._device_is_current = False, True
        texture.is_prefetched = False
        return texture

    def collect(self) -> None:
        """Take back the textures that no Array holds. Finalisers cannot: they run on any thread."""
        for texture, owner in list(self._owners.items()):
            if (array := owner()) is None or array._device is not texture:
                del self._owners[texture]
                self._spares.append(texture)
        while len(self._spares) > _SPARES:
            self._spares.popleft().delete()

    def bring_home(self) -> None:
        """Move every Array to the host, before the context goes."""
        for texture, owner in self._owners.items():
            if (array := owner()) is not None and array._device is texture:
                array.numpy()
                array._device, array._device_is_current = None, False

    def _held_by(self, array: Array) -> Texture | None:
        device = array._device
        return device if isinstance(device, Texture) and device.context is self._context else None

    def _attach(self, array: Array) -> Texture:
        fitting = (t for t in self._spares if (t.size, t.form) == (array.size, array._format))
        if texture := next(fitting, None):
            self._spares.remove(texture)
        array._device = texture = texture or self._create(array.size, array._format)
        self._owners[texture] = weakref.ref(array)
        return texture

    def _create(self, size: tuple[int, int], form: Format) -> Texture:
        if max(size) > self._max_side:
            raise HdrVideoError(
                f"{size[1]}x{size[0]} is over this GPU's limit of {self._max_side} a side; use --backend cpu"
            )
        texture = Texture(self._context, int(GL.glGenTextures(1)), size, form)
        stored = getattr(GL, f"GL_{_STORED_AS[form.channels]}{_TYPES[form.dtype][0]}")
        GL.glBindTexture(GL.GL_TEXTURE_2D, texture.name)
        GL.glTexImage2D(GL.GL_TEXTURE_2D, 0, stored, *size[::-1], 0, *texture.transfer, None)
        for setting in (GL.GL_TEXTURE_MIN_FILTER, GL.GL_TEXTURE_MAG_FILTER):
            GL.glTexParameteri(GL.GL_TEXTURE_2D, setting, GL.GL_NEAREST)
        return texture
