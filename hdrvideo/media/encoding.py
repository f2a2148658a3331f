"""How an output is encoded: the settings, and what each codec and format allows."""

from dataclasses import dataclass, field
from pathlib import Path

from hdrvideo.errors import SettingError, check_choice, check_range
from hdrvideo.media import names

TRANSFERS = ("sdr", "pq", "hlg")
_X26X_PRESETS = (
    "ultrafast",
    "superfast",
    "veryfast",
    "faster",
    "fast",
    "medium",
    "slow",
    "slower",
    "veryslow",
)


@dataclass(frozen=True)
class Codec:
    encoder: str
    endings: tuple[str, ...]
    draft_muxer: str = "mp4"  # for drafts and segments: not Matroska, which rounds times to milliseconds
    chroma: str = "420"
    odd_chroma: str = "444"  # for odd sizes, which most codecs cannot hold with subsampled chroma
    odd_encoder: str | None = None
    sdr_bits: int = 8
    quality: int | None = None
    worst_quality: int = 51
    preset: str | None = None
    presets: dict[str, str] = field(default_factory=dict)  # our names, and the encoder's
    options: dict[str, str] = field(default_factory=dict)
    live_options: dict[str, str] = field(default_factory=dict)  # so that it holds few frames back


CODECS = {
    "h264": Codec(
        "libx264",
        (".mp4", ".mkv", ".mov"),
        quality=18,
        preset="veryfast",
        presets={name: name for name in _X26X_PRESETS},
        options={"x264-params": "force-cfr=1"},  # state the frame rate, not the clock's; times are kept
        live_options={"tune": "zerolatency"},
    ),
    "hevc": Codec(
        "libx265",
        (".mp4", ".mkv", ".mov"),
        quality=18,
        preset="superfast",
        presets={name: name for name in _X26X_PRESETS},
        options={"x265-params": "log-level=none:info=0:open-gop=0"},
        live_options={"tune": "zerolatency"},
    ),
    "av1": Codec(
        "libsvtav1",
        (".mp4", ".mkv"),
        odd_chroma="420",
        quality=26,
        worst_quality=63,
        preset="veryfast",
        presets=dict(zip(_X26X_PRESETS, ("12", "11", "10", "9", "8", "6", "5", "4", "2"), strict=True)),
        live_options={"svtav1-params": "pred-struct=1"},
    ),
    "prores": Codec(
        "prores_aw",
        (".mov", ".mkv"),
        draft_muxer="mov",
        chroma="422",
        sdr_bits=10,
        options={"profile": "3"},  # 422 HQ
        odd_chroma="422",
        odd_encoder="prores_ks",  # slower
    ),
    "ffv1": Codec("ffv1", (".mkv",), chroma="444", sdr_bits=10, options={"g": "1"}),
}


@dataclass(frozen=True)
class Encoding:
    """None leaves a choice to the format."""

    transfer: str = "sdr"  # radiance files are linear whatever this says
    codec: str | None = None  # h264 for SDR, hevc for HDR
    quality: float | None = None  # the constant rate factor: lower is better
    preset: str | None = None  # x264's names, for every codec that has presets
    bits: int | None = None  # 8 or 16, for PNG and TIFF
    peak_nits: float = 1000  # of the mastering display
    strip_metadata: bool = False  # leave out date, place and device

    def __post_init__(self) -> None:
        check_choice("transfer", self.transfer, TRANSFERS)
        check_choice("codec", self.codec_name, CODECS)
        check_range("peak", self.peak_nits, 100, 10_000)
        codec = CODECS[self.codec_name]
        if self.transfer != "sdr" and self.codec == "h264":
            raise SettingError("codec", "h264 is for SDR; use hevc, av1, prores or ffv1 for HDR")
        if codec.quality is None:
            self._refuse(("quality", "preset"), f"{self.codec}, which has one setting")
        if self.quality is not None:
            check_range("quality", self.quality, 1 if self.codec == "av1" else 0, codec.worst_quality)
        if self.preset is not None:
            check_choice("preset", self.preset, codec.presets)
        if self.bits is not None:
            check_choice("bits", self.bits, (8, 16))

    @property
    def codec_name(self) -> str:
        return self.codec or ("h264" if self.transfer == "sdr" else "hevc")

    def check_suits(self, path: Path) -> None:
        """Refuse settings that the format named by `path`'s ending cannot honour."""
        ending = names.ending(path)
        if ending in names.VIDEO_ENDINGS:
            if ending not in (endings := CODECS[self.codec_name].endings):
                raise SettingError(
                    "codec", f"{self.codec} does not go in {ending}; use {' or '.join(endings)}"
                )
        else:
            self._refuse(("codec", "quality", "preset"), f"{ending} files, only to video")
        if ending not in names.PICTURE_ENDINGS:
            self._refuse(("bits",), f"{ending} files, only to .png and .tif")
        elif self.transfer != "sdr":
            raise SettingError("transfer", f"{self.transfer} needs a video; for an HDR picture write .exr")
        elif self.bits == 16 and ending in (".jpg", ".jpeg"):
            raise SettingError("bits", "must be 8 for JPEG; write .png or .tif for 16")

    def _refuse(self, settings: tuple[str, ...], what: str) -> None:
        for setting in settings:
            if getattr(self, setting) is not None:
                raise SettingError(setting, f"does not apply to {what}; leave it out")
