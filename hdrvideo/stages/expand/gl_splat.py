"""The splat on the GPU: a quad for each light, textured with the kernel and blended additively.

The paper draws points, but their size is capped, and one vanishes when its centre leaves the viewport.
"""

import ctypes
from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.compute import Array, Kernel
from hdrvideo.compute.gl.context import opengl
from hdrvideo.compute.gl.engine import GlEngine

GL = opengl()

_VEC3_BYTES = 12


class _Quads:
    """The vertex array and the kernels' 3D textures. They last as long as their context."""

    def __init__(self, textures: Mapping[str, np.ndarray]) -> None:
        self._vertex_array, self._buffer = GL.glGenVertexArrays(1), GL.glGenBuffers(1)
        self._textures = {shape: _upload(texels) for shape, texels in textures.items()}

    def draw(self, points: np.ndarray, shape: str) -> None:
        previous = GL.glGetIntegerv(GL.GL_VERTEX_ARRAY_BINDING)
        GL.glBindVertexArray(self._vertex_array)
        GL.glBindBuffer(GL.GL_ARRAY_BUFFER, self._buffer)
        GL.glBufferData(GL.GL_ARRAY_BUFFER, points, GL.GL_STREAM_DRAW)
        for location in (0, 1):  # as in shaders/splat.vert
            start = ctypes.c_void_p(location * _VEC3_BYTES)
            # PyOpenGL's wrapper of this call asks GLX or EGL for the context, and may ask the wrong one.
            GL.glVertexAttribPointer.baseFunction(location, 3, GL.GL_FLOAT, False, 2 * _VEC3_BYTES, start)
            GL.glVertexAttribDivisor(location, 1)
            GL.glEnableVertexAttribArray(location)
        GL.glActiveTexture(GL.GL_TEXTURE0)
        GL.glBindTexture(GL.GL_TEXTURE_3D, self._textures[shape])
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_ONE, GL.GL_ONE)
        GL.glDrawArraysInstanced(GL.GL_TRIANGLE_STRIP, 0, 4, len(points))
        GL.glDisable(GL.GL_BLEND)
        GL.glBindVertexArray(previous)


_quads: WeakKeyDictionary[GlEngine, _Quads] = WeakKeyDictionary()


def draw_lights(
    kernel: Kernel,
    points: np.ndarray,
    textures: Mapping[str, np.ndarray],
    shape: str,
    radius: int,
    density: Array,
) -> None:
    """Fill `density` with `textures[shape]`, `radius` cells around each point. Textures are uploaded once."""
    engine = kernel._engine
    assert isinstance(engine, GlEngine)
    with engine.opened():
        if engine not in _quads:
            _quads[engine] = _Quads(textures)
        uniforms = {"kernel": 0, "radius": radius, "size": density.size[::-1]}
        engine.bind(engine.shader("splat.frag", "splat.vert"), [density], uniforms)
        GL.glClearBufferfv(GL.GL_COLOR, 0, np.zeros(4, np.float32))
        if len(points):
            _quads[engine].draw(points, shape)


def _upload(texels: np.ndarray) -> int:
    name = GL.glGenTextures(1)
    GL.glBindTexture(GL.GL_TEXTURE_3D, name)
    GL.glTexImage3D(GL.GL_TEXTURE_3D, 0, GL.GL_R32F, *texels.shape[::-1], 0, GL.GL_RED, GL.GL_FLOAT, texels)
    for setting in (GL.GL_TEXTURE_MIN_FILTER, GL.GL_TEXTURE_MAG_FILTER):
        GL.glTexParameteri(GL.GL_TEXTURE_3D, setting, GL.GL_LINEAR)
    return int(name)
