"""How an output is encoded: the settings, and what each codec and format allows."""

from dataclasses import dataclass, field
from pathlib import Path

from hdrvideo.errors import SettingError, check_choice, check_range
from hdrvideo.media import names
from hdrvideo.media.stills.formats import BY_ENDING, FORMATS, Format

TRANSFERS = ("sdr", "pq", "hlg")
STILL_CODECS = tuple(codec for format in FORMATS for codec in format.codecs)
STILL_BITS = sorted({bits for format in FORMATS for bits in format.bits})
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
    bits: int | None = None  # of a picture's samples
    peak_nits: float = 1000  # of the mastering display
    strip_metadata: bool = False  # leave out date, place and device
    gain_map: bool = False  # add one to a JPEG, which makes it HDR where that can be shown

    def __post_init__(self) -> None:
        check_choice("transfer", self.transfer, TRANSFERS)
        check_choice("codec", self.codec_name, (*CODECS, *STILL_CODECS))
        check_range("peak", self.peak_nits, 100, 10_000)
        if self.transfer != "sdr" and self.codec == "h264":
            raise SettingError("codec", "h264 is for SDR; use hevc, av1, prores or ffv1 for HDR")
        codec = CODECS.get(self.codec_name)
        if codec is None or codec.quality is None:
            self._refuse(("quality", "preset"), f"{self.codec}, which has one setting")
        if codec and self.quality is not None:
            check_range("quality", self.quality, 1 if self.codec == "av1" else 0, codec.worst_quality)
        if codec and self.preset is not None:
            check_choice("preset", self.preset, codec.presets)
        if self.bits is not None:
            check_choice("bits", self.bits, STILL_BITS)

    @property
    def codec_name(self) -> str:
        return self.codec or ("h264" if self.transfer == "sdr" else "hevc")

    def check_suits(self, path: Path) -> None:
        """Refuse settings that the format named by `path`'s ending cannot honour."""
        ending = names.ending(path)
        format = BY_ENDING.get(ending)
        if self.gain_map and not (format and format.holds_gain_map):
            raise SettingError(
                "gain_map", f"does not apply to {ending} files; write .jpg, or use --transfer pq"
            )
        if format:
            self._check_still(ending, format)
            return
        self._refuse(("bits",), f"{ending} files, only to pictures")
        endings = CODECS[self.codec_name].endings if self.codec_name in CODECS else (".exr",)
        if ending in names.VIDEO_ENDINGS and ending not in endings:
            raise SettingError("codec", f"{self.codec} does not go in {ending}; use {' or '.join(endings)}")

    def _check_still(self, ending: str, format: Format) -> None:
        self._refuse(("quality", "preset"), f"{ending} files, only to video")
        if format.codecs and self.codec:
            check_choice("codec", self.codec, format.codecs)
        else:
            self._refuse(("codec",), f"{ending} files, only to video and .exr")
        is_coded_hdr = self.transfer != "sdr" and not format.is_radiance
        if is_coded_hdr and not format.holds_pq:
            raise SettingError(
                "transfer",
                f"{self.transfer} does not go in {ending}; for an HDR picture write .avif or .png, "
                "or leave it out and write .exr, or .jpg with --gain-map",
            )
        allowed = [max(format.bits)] if is_coded_hdr else sorted(format.bits)
        if self.bits is not None and self.bits not in allowed:
            kind = f"{self.transfer} {format.name}" if is_coded_hdr else format.name
            raise SettingError(
                "bits", f"must be {' or '.join(map(str, allowed))} for {kind}, not {self.bits}"
            )

    def _refuse(self, settings: tuple[str, ...], what: str) -> None:
        for setting in settings:
            if getattr(self, setting) is not None:
                raise SettingError(setting, f"does not apply to {what}; leave it out")


def holds_alpha(path: Path) -> bool:
    format = BY_ENDING.get(names.ending(path))
    return format is not None and format.holds_alpha
