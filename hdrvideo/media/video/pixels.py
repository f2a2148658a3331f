"""FFmpeg's frames as R'G'B' arrays and back, and what their tags mean. Codes are those of ITU-T H.273."""

import re
import struct

import numpy as np
from av import VideoFormat, VideoFrame
from av.video.reformatter import ColorRange, Interpolation

from hdrvideo.colour.primaries import REC709, REC2020, Primaries, xyz_from_rgb
from hdrvideo.media import cicp
from hdrvideo.media.frames import Orientation
from hdrvideo.media.video.ycbcr import (
    CENTRE,
    LEFT,
    LUMA_WEIGHTS,
    Coding,
    Siting,
    fill_planes,
    rgb_from_planes,
)

_UNTAGGED_MATRICES = (0, 2, 3)  # RGB, which is meaningless for Y'CbCr planes; unspecified; reserved
_FROM_PRIMARIES, _IPT_C2 = 12, 15  # matrices
_HD_WIDTH, _SD_HEIGHT = 1280, 576  # pixels; where players change their guess from BT.601 to BT.709
_SITING = re.compile(rb"\x55\xb7\x81([\1\2])\x55\xb8\x81([\1\2])")  # ChromaSitingHorz and Vert; 2 is half
_DOLBY_RECORD = re.compile(rb"dv[cvw]C\x41\xed\x98(.{5})", re.DOTALL)  # a BlockAddIDType and its ExtraData
_DOLBY_ALWAYS_COMPATIBLE = (2, 4, 6, 7, 8, 9)  # profiles; early records leave their compatibility at 0
_FLOATING = re.compile(r"f(16|32)[lb]e$")
_PLANAR = re.compile(r"yuv[aj]?4(44|22|20|40)p(\d+le)?")
_CAREFUL = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


def transfer_of(frame: VideoFrame) -> str:
    return cicp.TRANSFERS.get(frame.color_trc, "bt709")


def primaries_of(frame: VideoFrame) -> Primaries:
    return cicp.PRIMARIES.get(frame.color_primaries, REC2020 if matrix_of(frame) == 9 else REC709)


def matrix_of(frame: VideoFrame) -> int:
    """The tagged matrix, or the one that players guess."""
    if frame.colorspace not in _UNTAGGED_MATRICES:
        return frame.colorspace
    if transfer_of(frame) in ("pq", "hlg") or frame.color_primaries == 9:
        return 9
    return 1 if frame.width >= _HD_WIDTH or frame.height > _SD_HEIGHT else 6


def siting_of(header: bytes, codec: str) -> Siting:
    """From a `ffmpeg.matroska_header`, or else as the codec usually has it."""
    if stated := _SITING.search(header):
        return Siting(stated[1] == b"\2", stated[2] == b"\2")
    return CENTRE if codec in ("mjpeg", "mpeg1video") else LEFT


def unsupported_colour(frame: VideoFrame, header: bytes) -> str | None:
    """Why the colours would come out wrong, and the cure. `header` is a `ffmpeg.matroska_header`."""
    if _is_dolby_vision_only(frame, header):
        return (
            "it is Dolby Vision of a kind that holds no HDR10 or HLG picture (profile 5 or 10.0), and would "
            "come out green and pink; use an HDR10 copy, or make one with ffmpeg's libplacebo filter"
        )
    if matrix_of(frame) not in (*LUMA_WEIGHTS, _FROM_PRIMARIES):
        return "convert its colour matrix to BT.709 or BT.2020 first"
    if _FLOATING.search(frame.format.name):
        return "its pixels are floating-point; save the frames as .exr files, and name those"
    return None


def _is_dolby_vision_only(frame: VideoFrame, header: bytes) -> bool:
    """Whether the base layer is Dolby's IPT. Without the container's record, it shows by having no tags."""
    if record := _DOLBY_RECORD.search(header):
        profile, compatibility = record[1][2] >> 1, record[1][4] >> 4
        return compatibility == 0 and profile not in _DOLBY_ALWAYS_COMPATIBLE
    has_metadata = any(frame.side_data.get(kind) is not None for kind in ("DOVI_RPU_BUFFER", "DOVI_METADATA"))
    return frame.colorspace == _IPT_C2 or (has_metadata and frame.color_trc == cicp.UNSPECIFIED)


def orientation_of(frame: VideoFrame) -> Orientation:
    """The display matrix, to the nearest quarter turn. It takes (x, y) to (a x + c y, b x + d y)."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Orientation()
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
    return Orientation(True, c < 0, b < 0) if abs(b) > abs(a) else Orientation(False, a < 0, d < 0)


def is_deep(layout: VideoFormat) -> bool:
    return max(component.bits for component in layout.components) > 8


def rgb_from_frame(
    frame: VideoFrame, width: int, height: int, *, matrix: int, deep: bool, siting: Siting = LEFT
) -> np.ndarray:
    """Full-scale codes, uint16 if `deep`. A frame of another size or depth is brought to the one given."""
    layout = frame.format
    if layout.is_rgb or layout.has_palette or len(layout.components) < 3 or layout.name.startswith("xyz"):
        packed = frame.reformat(width, height, "rgb48le" if deep else "rgb24", interpolation=_CAREFUL)
        return np.array(packed.to_ndarray(), order="C")  # a copy: the decoder may still refer to its own
    weights = LUMA_WEIGHTS.get(matrix) or tuple(xyz_from_rgb(primaries_of(frame))[1, ::2])
    full_range = frame.color_range == ColorRange.JPEG or layout.name.startswith("yuvj")
    if not _PLANAR.fullmatch(layout.name) or (frame.width, frame.height, is_deep(layout)) != (
        width,
        height,
        deep,
    ):
        span = ColorRange.JPEG if full_range else ColorRange.MPEG
        planar = "yuv444p16le" if deep else "yuv444p"
        frame = frame.reformat(
            width, height, planar, interpolation=_CAREFUL, src_color_range=span, dst_color_range=span
        )
    coding = Coding(weights, *_sampling(frame.format), full_range, siting)
    return rgb_from_planes(_planes(frame), width, coding)


def frame_from_rgb(rgb: np.ndarray, layout: str, matrix: int) -> VideoFrame:
    """A limited-range frame in a planar Y'CbCr layout."""
    frame = VideoFrame(rgb.shape[1], rgb.shape[0], layout)
    fill_planes(_planes(frame), rgb, Coding(LUMA_WEIGHTS[matrix], *_sampling(frame.format)))
    return frame


def _sampling(layout: VideoFormat) -> tuple[int, bool, bool]:
    return layout.components[0].bits, layout.chroma_width(2) == 1, layout.chroma_height(2) == 1


def _planes(frame: VideoFrame) -> list[np.ndarray]:
    """Views of the frame's memory, padding included."""
    dtype = np.uint16 if is_deep(frame.format) else np.uint8
    return [np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1) for plane in frame.planes[:3]]
