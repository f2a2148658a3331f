"""Drawing into the window. Each pass is as plain as can be, so that a software renderer keeps up too."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hdrvideo.compute import Array
from hdrvideo.compute.gl.engine import GL, GlEngine
from hdrvideo.viewer.placement import Placement

_SURROUND = 0.07
_BLOCKY_ZOOM = 3  # from here up, pixels are shown as squares
_SHIMMERING_ZOOM = 0.7  # below this, bilinear filtering leaves pixels out
_MARGIN = 12


class Panel(NamedTuple):
    """RGBA pixels. `anchor` runs from (0, 0) at the window's top left to (1, 1) at its bottom right."""

    pixels: Array
    anchor: tuple[float, float]


class Canvas:
    """Use it with the context current. Lengths are framebuffer pixels."""

    def __init__(self, engine: GlEngine) -> None:
        self._engine = engine
        self._nearest = _sampler(GL.GL_NEAREST, GL.GL_NEAREST)
        self._linear = _sampler(GL.GL_LINEAR, GL.GL_LINEAR)
        self._reducing = _sampler(GL.GL_LINEAR_MIPMAP_LINEAR, GL.GL_LINEAR)

    def draw(
        self,
        size: np.ndarray,
        density: float,
        pictures: Sequence[Array],
        place: Placement,
        divider: float,
        panels: Iterable[Panel],
    ) -> None:
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, 0)
        _fill(_SURROUND)
        split = round(divider * size[0])
        edges = (0, size[0]) if len(pictures) == 1 else (0, split, size[0])
        for picture, left, right in zip(pictures, edges, edges[1:], strict=False):
            self._picture(picture, place, left, right, size[1])
        if len(pictures) > 1:
            GL.glEnable(GL.GL_SCISSOR_TEST)
            GL.glScissor(split - round(density), 0, 2 * round(density), size[1])
            _fill(1)
            GL.glDisable(GL.GL_SCISSOR_TEST)
        self._blend(panels, size, round(_MARGIN * density))

    def _picture(self, picture: Array, place: Placement, left: int, right: int, height: int) -> None:
        extent = place.scale * picture.size[::-1]
        low = np.maximum(place.corner, (left, 0)).astype(int)
        high = np.minimum(np.round(place.corner + extent), (right, height)).astype(int)
        if (high <= low).any():
            return
        GL.glViewport(low[0], height - high[1], *(high - low))
        uniforms = {
            "picture": picture,
            "corner": (place.corner[0], height - place.corner[1]),
            "extent": extent,
        }
        self._engine.bind(self._engine.shader("viewer.frag"), [], uniforms)
        if place.zoom < _SHIMMERING_ZOOM:
            GL.glGenerateMipmap(GL.GL_TEXTURE_2D)
            GL.glBindSampler(0, self._reducing)
        else:
            is_blocky = place.zoom >= _BLOCKY_ZOOM or (place.scale == 1).all()
            GL.glBindSampler(0, self._nearest if is_blocky else self._linear)
        GL.glDrawArrays(GL.GL_TRIANGLES, 0, 3)
        GL.glBindSampler(0, 0)

    def _blend(self, panels: Iterable[Panel], size: np.ndarray, margin: int) -> None:
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendEquation(GL.GL_FUNC_ADD)
        GL.glBlendFuncSeparate(GL.GL_SRC_ALPHA, GL.GL_ONE_MINUS_SRC_ALPHA, GL.GL_ZERO, GL.GL_ONE)
        for pixels, anchor in panels:
            height, width = pixels.size
            left, top = (margin + (size - 2 * margin - (width, height)) * anchor).astype(int)
            GL.glViewport(left, size[1] - top - height, width, height)
            self._engine.draw(
                self._engine.shader("panel.frag"), [], panel=pixels, corner=(left, size[1] - top)
            )
        GL.glDisable(GL.GL_BLEND)


def _fill(grey: float) -> None:
    GL.glClearColor(grey, grey, grey, 1)
    GL.glClear(GL.GL_COLOR_BUFFER_BIT)


def _sampler(reducing: int, enlarging: int) -> int:
    sampler = GL.glGenSamplers(1)
    GL.glSamplerParameteri(sampler, GL.GL_TEXTURE_MIN_FILTER, reducing)
    GL.glSamplerParameteri(sampler, GL.GL_TEXTURE_MAG_FILTER, enlarging)
    for axis in (GL.GL_TEXTURE_WRAP_S, GL.GL_TEXTURE_WRAP_T):
        GL.glSamplerParameteri(sampler, axis, GL.GL_CLAMP_TO_EDGE)
    return sampler
