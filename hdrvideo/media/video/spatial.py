"""How 360-degree and stereo pictures are laid out in the frame, as Spherical Video V2 describes it."""

import struct
from dataclasses import dataclass

from av import VideoFrame

from hdrvideo.media.video.boxes import Box

# FFmpeg's AVStereo3DType as Matroska's StereoMode: with the left eye first, and with the right.
_STEREO_MODES = {
    1: ("left_right", "right_left"),
    2: ("top_bottom", "bottom_top"),
    3: ("block_lr", "block_rl"),
    4: ("checkerboard_lr", "checkerboard_rl"),
    6: ("row_interleaved_lr", "row_interleaved_rl"),
    7: ("col_interleaved_lr", "col_interleaved_rl"),
}
_ST3D_MODES = {"top_bottom": 1, "left_right": 2}  # all that MP4 can hold
_EQUIRECTANGULAR, _CUBEMAP, _TILE, _HALF_EQUIRECTANGULAR, _RECTILINEAR = range(5)  # AVSphericalProjection
_QUARTER = 1 << 30  # of the width, in 0.32 fixed point
_VERSION_AND_FLAGS = bytes(4)


@dataclass(frozen=True)
class Spatial:
    stereo_mode: str | None = None
    projection: bytes | None = None  # AVSphericalMapping

    def stereo_box(self) -> Box | None:
        mode = _ST3D_MODES.get(self.stereo_mode or "")
        return Box(b"st3d", _VERSION_AND_FLAGS + bytes([mode])) if mode else None

    def projection_box(self) -> Box | None:
        """None for a fisheye or parametric projection too, which that box cannot state."""
        if self.projection is None:
            return None
        kind, yaw, pitch, roll, left, top, right, bottom, padding = struct.unpack_from(
            "4i5I", self.projection
        )
        if kind == _HALF_EQUIRECTANGULAR:
            left = right = _QUARTER
        if kind == _CUBEMAP:
            layout = Box(b"cbmp", _VERSION_AND_FLAGS + struct.pack(">2I", 0, padding))
        elif kind in (_EQUIRECTANGULAR, _TILE, _HALF_EQUIRECTANGULAR):
            layout = Box(b"equi", _VERSION_AND_FLAGS + struct.pack(">4I", top, bottom, left, right))
        else:
            return None
        pose = Box(b"prhd", _VERSION_AND_FLAGS + struct.pack(">3i", yaw, pitch, roll))
        writer = Box(b"svhd", _VERSION_AND_FLAGS + b"hdrvideo\0")
        return Box(b"sv3d", b"", writer, Box(b"proj", b"", pose, layout))


def spatial_of(frame: VideoFrame) -> Spatial:
    mode = projection = None
    if (stereo := frame.side_data.get("STEREO3D")) is not None:
        kind, flags = struct.unpack_from("2i", bytes(stereo))
        mode = _STEREO_MODES[kind][flags & 1] if kind in _STEREO_MODES else None
    if (sphere := frame.side_data.get("SPHERICAL")) is not None:
        is_flat = struct.unpack_from("i", bytes(sphere))[0] == _RECTILINEAR
        projection = None if is_flat else bytes(sphere)
    return Spatial(mode, projection)
