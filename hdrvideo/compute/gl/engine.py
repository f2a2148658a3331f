"""Runs Programs, reductions and convolutions as fragment shaders."""

import math
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.compute.array import Array
from hdrvideo.compute.gl.context import Context, opengl
from hdrvideo.compute.gl.glsl import glsl_source, shader_file
from hdrvideo.compute.gl.textures import Textures
from hdrvideo.compute.tape import Format, Program

GL = opengl()

_REDUCTIONS = ("sum", "min", "max")  # in the order of shaders/reduce.frag
_REDUCED_BLOCK = 8


class Shader:
    """A linked vertex and fragment shader. Use it with its context current."""

    def __init__(self, vertex: str, fragment: str) -> None:
        self.name = GL.glCreateProgram()
        for kind, source in ((GL.GL_VERTEX_SHADER, vertex), (GL.GL_FRAGMENT_SHADER, fragment)):
            stage = GL.glCreateShader(kind)
            GL.glShaderSource(stage, source)
            GL.glCompileShader(stage)
            if not GL.glGetShaderiv(stage, GL.GL_COMPILE_STATUS):
                raise RuntimeError(f"a shader did not compile: {GL.glGetShaderInfoLog(stage)!r}")
            GL.glAttachShader(self.name, stage)
            GL.glDeleteShader(stage)
        GL.glLinkProgram(self.name)
        if not GL.glGetProgramiv(self.name, GL.GL_LINK_STATUS):
            raise RuntimeError(f"a shader did not link: {GL.glGetProgramInfoLog(self.name)!r}")
        self._uniforms: dict[str, tuple[int, int, int]] = {}
        for index in range(GL.glGetProgramiv(self.name, GL.GL_ACTIVE_UNIFORMS)):
            name, count, kind = GL.glGetActiveUniform(self.name, index)
            name = bytes(name).rstrip(b"\0").decode().removesuffix("[0]")
            self._uniforms[name] = (GL.glGetUniformLocation(self.name, name), int(count), int(kind))

    def set(self, name: str, value: Any) -> None:
        """Set an int, a sampler's unit, or floats or vectors of any count. An unused name is passed over."""
        if name not in self._uniforms:
            return
        location, count, kind = self._uniforms[name]
        width = {GL.GL_FLOAT: 1, GL.GL_FLOAT_VEC2: 2, GL.GL_FLOAT_VEC3: 3, GL.GL_FLOAT_VEC4: 4}.get(kind)
        if width is None:
            GL.glUniform1i(location, int(value))
        else:
            numbers = np.array(value, np.float32).ravel()[: count * width]
            getattr(GL, f"glUniform{width}fv")(location, len(numbers) // width, numbers)


class GlEngine:
    name = "gl"

    def __init__(self, context: Context) -> None:
        self.context = context
        self.description = context.renderer + (", software rendering" if context.is_software else "")
        self._closed = False
        self._queues: WeakKeyDictionary[Program, Shader] = WeakKeyDictionary()
        self._files: dict[tuple[str, str], Shader] = {}
        with context:
            self.driver = f"{context.renderer}, OpenGL {GL.glGetString(GL.GL_VERSION).decode()}"
            self.textures = Textures(context)
            self._framebuffer = GL.glGenFramebuffers(1)
            GL.glBindVertexArray(GL.glGenVertexArrays(1))  # core profiles draw nothing without one
            GL.glDisable(GL.GL_DITHER)

    def run(
        self, program: Program, arrays: Sequence[Array], parameters: Sequence[float], outputs: Sequence[Array]
    ) -> None:
        inputs = {f"array{index}": arrays[index] for index in program.loaded | program.fetched}
        with self.opened():
            if program not in self._queues:
                self._queues[program] = Shader(shader_file("cover.vert"), glsl_source(program))
            sizes = [array.size for array in arrays]
            self.draw(self._queues[program], outputs, **inputs, parameters=parameters, sizes=sizes)

    def reduce(self, array: Array, reduction: str) -> np.ndarray:
        with self.opened():
            while array.size != (1, 1):
                height, width = (math.ceil(side / _REDUCED_BLOCK) for side in array.size)
                smaller = Array._allocate((height, width), array._format)
                self.draw(
                    self.shader("reduce.frag"), [smaller], source=array, kind=_REDUCTIONS.index(reduction)
                )
                array = smaller
            return array.numpy().ravel().astype(np.float64)

    def convolve(self, array: Array, taps: np.ndarray, out: Array) -> None:
        """A fetch costs about the same for one channel as for four, so one is packed four rows deep."""
        with self.opened():
            plain, uniforms = self.shader("convolve.frag"), {"taps": taps, "radius": len(taps) // 2}
            if array.channels > 1:
                self.draw(plain, [out], source=array, direction=(0, 1), **uniforms)
                self.draw(plain, [out], source=out, direction=(1, 0), **uniforms)
                return
            packed = Array._allocate((math.ceil(array.size[0] / 4), array.size[1]), Format("float32", 4))
            self.draw(self.shader("convolve_packing.frag"), [packed], source=array, **uniforms)
            self.draw(plain, [packed], source=packed, direction=(1, 0), **uniforms)
            self.draw(self.shader("unpack.frag"), [out], source=packed)

    def shader(self, fragment: str, vertex: str = "cover.vert") -> Shader:
        """From files in shaders/. Like `bind` and `draw`, it needs the context current."""
        if (vertex, fragment) not in self._files:
            self._files[vertex, fragment] = Shader(shader_file(vertex), shader_file(fragment))
        return self._files[vertex, fragment]

    def bind(self, shader: Shader, outputs: Sequence[Array], uniforms: Mapping[str, Any]) -> None:
        """Get ready to draw into `outputs`, or else the window. Arrays in `uniforms` are samplers."""
        self.textures.collect()
        inputs = {name: value for name, value in uniforms.items() if isinstance(value, Array)}
        sources = [self.textures.for_reading(array) for array in inputs.values()]
        targets = [self.textures.for_overwriting(out, keep_old=out in inputs.values()) for out in outputs]
        GL.glUseProgram(shader.name)
        units = {name: unit for unit, name in enumerate(inputs)}
        for name, value in {**uniforms, **units}.items():
            shader.set(name, value)
        for unit, texture in enumerate(sources):
            GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
            GL.glBindTexture(GL.GL_TEXTURE_2D, texture.name)
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._framebuffer if outputs else 0)
        if outputs:
            attachments = [GL.GL_COLOR_ATTACHMENT0, GL.GL_COLOR_ATTACHMENT1]
            for attachment, target in zip(attachments, [*(t.name for t in targets), 0], strict=False):
                GL.glFramebufferTexture2D(GL.GL_FRAMEBUFFER, attachment, GL.GL_TEXTURE_2D, target, 0)
            GL.glDrawBuffers(len(outputs), attachments[: len(outputs)])
            GL.glViewport(0, 0, *outputs[0].size[::-1])

    def draw(self, shader: Shader, outputs: Sequence[Array], **uniforms: Any) -> None:
        """Run the fragment shader once for every pixel."""
        self.bind(shader, outputs, uniforms)
        GL.glDrawArrays(GL.GL_TRIANGLES, 0, 3)

    def close(self) -> None:
        if not self._closed:
            with self.context:
                self.textures.bring_home()
            self._closed = True
            self.context.close()

    def opened(self) -> Context:
        if self._closed:
            raise ValueError("this Kernel is closed")
        return self.context
