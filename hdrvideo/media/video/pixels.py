"""FFmpeg's frames as R'G'B' arrays and back, and what their tags mean. Codes are those of ITU-T H.273."""

import re
import struct

import numpy as np
from av import VideoFormat, VideoFrame
from av.video.reformatter import ColorRange, Interpolation

from hdrvideo.colour.primaries import REC709, REC2020, Primaries
from hdrvideo.media.frames import Orientation
from hdrvideo.media.video.ycbcr import LUMA_WEIGHTS, Coding, fill_planes, rgb_from_planes

_TRANSFERS = {4: "gamma22", 5: "gamma28", 8: "linear", 13: "srgb", 16: "pq", 18: "hlg"}
_SMPTE_C = Primaries((0.630, 0.340), (0.310, 0.595), (0.155, 0.070), REC709.white)
_P3 = (0.680, 0.320), (0.265, 0.690), (0.150, 0.060)
_PRIMARIES = {
    1: REC709,
    5: Primaries((0.64, 0.33), (0.29, 0.60), (0.15, 0.06), REC709.white),
    6: _SMPTE_C,
    7: _SMPTE_C,
    9: REC2020,
    11: Primaries(*_P3, (0.314, 0.351)),
    12: Primaries(*_P3, REC709.white),
}
_UNTAGGED_MATRICES = (0, 2, 3)  # RGB, which is meaningless for Y'CbCr planes; unspecified; reserved
_PLANAR = re.compile(r"yuv[aj]?4(44|22|20|40)p(\d+le)?")
_CAREFUL = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT


def transfer_of(frame: VideoFrame) -> str:
    return _TRANSFERS.get(frame.color_trc, "bt709")


def primaries_of(frame: VideoFrame) -> Primaries:
    return _PRIMARIES.get(frame.color_primaries, REC2020 if matrix_of(frame) == 9 else REC709)


def matrix_of(frame: VideoFrame) -> int | None:
    """The tagged matrix or the one that players guess; None for one that cannot be decoded here."""
    if frame.colorspace not in _UNTAGGED_MATRICES:
        return frame.colorspace if frame.colorspace in LUMA_WEIGHTS else None
    if transfer_of(frame) in ("pq", "hlg") or frame.color_primaries == 9:
        return 9
    return 1 if frame.width >= 1280 or frame.height > 576 else 6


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
    frame: VideoFrame, width: int, height: int, *, matrix: int, deep: bool, centred_chroma: bool
) -> np.ndarray:
    """Full-scale codes, uint16 if `deep`. A frame of another size or depth is brought to the one given."""
    layout = frame.format
    if layout.is_rgb or layout.has_palette or len(layout.components) < 3 or layout.name.startswith("xyz"):
        packed = frame.reformat(width, height, "rgb48le" if deep else "rgb24", interpolation=_CAREFUL)
        return np.array(packed.to_ndarray(), order="C")  # a copy: the decoder may still refer to its own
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
    coding = Coding(matrix, *_sampling(frame.format), full_range, centred_chroma)
    return rgb_from_planes(_planes(frame), width, coding)


def frame_from_rgb(rgb: np.ndarray, layout: str, matrix: int) -> VideoFrame:
    """A limited-range frame in a planar Y'CbCr layout."""
    frame = VideoFrame(rgb.shape[1], rgb.shape[0], layout)
    fill_planes(_planes(frame), rgb, Coding(matrix, *_sampling(frame.format)))
    return frame


def _sampling(layout: VideoFormat) -> tuple[int, bool, bool]:
    return layout.components[0].bits, layout.chroma_width(2) == 1, layout.chroma_height(2) == 1


def _planes(frame: VideoFrame) -> list[np.ndarray]:
    """Views of the frame's memory, padding included."""
    dtype = np.uint16 if is_deep(frame.format) else np.uint8
    return [np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1) for plane in frame.planes[:3]]
