"""An OpenEXR header: which channels make pictures, and which attributes are a photograph's tags."""

import base64
import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from hdrvideo.calibration.profile import profile_from_record, profile_record
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.colour.transfer import SDR_WHITE_NITS
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.media.stills import ifd
from hdrvideo.media.stills.tags import Tag, Tags

# Renderers' names for the finished picture, best first. Blender's Composite comes after its view layers.
_BEAUTY = (r"composite\.combined", r"(.*\.)?(combined|beauty|rgba?|rgb_color|finalimage|c|ci|main)(\..*)?")
_PASSES = re.compile(
    r"\b(ao|n|p|z|uv|id)\b|occlusion|albedo|normal|depth|position|vector|motion|crypto|mask|matte|shadow|mist"
    r"|diff|spec|gloss|emi[st]|direct|refl|refr|trans|sss"
)
_BRACKET = "hdrvideoBracket"  # lets tone mapping give back the camera's own contrast
_PEAK = "hdrvideoPeakNits"  # only where 1.0 is SDR white, so that tone mapping keeps the brightness
_KINDS = {"RGB": ("R", "G", "B"), "YC": ("RY", "Y", "BY"), "XYZ": ("X", "Y", "Z"), "Y": ("Y", "Y", "Y")}
_SHORT_NAMES = {"RED": "R", "GREEN": "G", "BLUE": "B", "ALPHA": "A"}
_MAIN_TEXTS = {
    "owner": Tag.COPYRIGHT,
    "cameraMake": Tag.MAKE,
    "cameraModel": Tag.MODEL,
    "software": Tag.SOFTWARE,
}
_EXIF_TEXTS = {"capDate": Tag.DATE_TAKEN, "lensModel": Tag.LENS}


class Layer(NamedTuple):
    part: int
    kind: str  # one of _KINDS
    channels: tuple[str, ...]
    alpha: str | None


def layers(parts: Sequence[Mapping[str, Any]]) -> dict[str, Layer]:
    """By name, with the beauty pass first. Channels that have no layer and no part's name are under ""."""
    found: dict[str, Layer] = {}
    for index, part in enumerate(parts):
        groups: dict[str, dict[str, str]] = {}
        for channel in part["channels"]:
            prefix, _, last = channel.name.rpartition(".")
            name = prefix or (part.get("name", "") if len(parts) > 1 else "")
            groups.setdefault(name, {})[_SHORT_NAMES.get(last.upper(), last.upper())] = channel.name
        for name, group in groups.items():
            group = {"Y": next(iter(group.values()))} if len(group) == 1 else group
            if kind := next((kind for kind, wanted in _KINDS.items() if group.keys() >= set(wanted)), None):
                found.setdefault(
                    name, Layer(index, kind, tuple(map(group.__getitem__, _KINDS[kind])), group.get("A"))
                )

    def rank(name: str) -> tuple[bool, int, bool, bool]:
        is_colour = found[name].kind in ("RGB", "YC")
        is_data = found[name].kind == "Y" and not found[name].channels[0].endswith("Y")
        beauty = [not name, *(bool(re.fullmatch(pattern, name.lower())) for pattern in _BEAUTY), True]
        return is_data, beauty.index(True), not is_colour, bool(_PASSES.search(name.lower()))

    return {name: found[name] for name in sorted(found, key=rank)}


def tags_of(attributes: Mapping[str, Any]) -> Tags:
    def texts(names: Mapping[str, Tag]) -> ifd.Directory:
        return {
            tag: ifd.Entry.of(attributes[n]) for n, tag in names.items() if isinstance(attributes.get(n), str)
        }

    tags = Tags()
    with suppress(ValueError, TypeError, AttributeError):
        tags = Tags.parse(base64.b64decode(attributes.get("exif", "")), attributes.get("xmp", "").encode())
    return replace(
        tags,
        main=texts(_MAIN_TEXTS) | tags.main,
        exif=texts(_EXIF_TEXTS) | tags.exif,
        white_nits=_nits(attributes, "whiteLuminance"),
    )


def peak_nits_of(attributes: Mapping[str, Any]) -> float | None:
    return _nits(attributes, _PEAK)


def bracket_of(attributes: Mapping[str, Any]) -> Bracket | None:
    text = attributes.get(_BRACKET)
    return _parsed_bracket(text) if isinstance(text, str) else None


def attributes_of(tags: Tags, frame: Frame) -> dict[str, Any]:
    """The standard attributes, and all of EXIF and XMP as text, for pictures that are made from this file."""
    bracket, white_nits = frame.bracket, SDR_WHITE_NITS if frame.peak_nits else tags.white_nits
    attributes: dict[str, Any] = {
        **{name: ifd.text(tags.main, tag) for name, tag in _MAIN_TEXTS.items()},
        **{name: ifd.text(tags.exif, tag) for name, tag in _EXIF_TEXTS.items()},
        "whiteLuminance": white_nits and float(white_nits),
        _PEAK: frame.peak_nits and float(frame.peak_nits),
        "latitude": _degrees(tags.gps, 2, "S"),
        "longitude": _degrees(tags.gps, 4, "W"),
        "exif": base64.b64encode(tags.exif_block()).decode(),
        "xmp": tags.xmp.decode(),
        _BRACKET: bracket and json.dumps({"ev": bracket.ev, "profile": profile_record(bracket.profile)}),
    }
    return {name: value for name, value in attributes.items() if value}


@lru_cache(maxsize=1)  # the frames of a sequence share one
def _parsed_bracket(text: str) -> Bracket | None:
    with suppress(ValueError, TypeError, KeyError, RecursionError, HdrVideoError):
        record = json.loads(text)
        return Bracket(profile_from_record(record["profile"]), checked_ev(record["ev"], repeats=True))
    return None


def _nits(attributes: Mapping[str, Any], name: str) -> float | None:
    nits = attributes.get(name)
    return nits if isinstance(nits, float) and 0 < nits < math.inf else None


def _degrees(gps: ifd.Directory, tag: int, negative: str) -> float | None:
    """From degrees, minutes and seconds. The tag before gives the hemisphere."""
    if tag not in gps:
        return None
    degrees = sum(part / 60.0**index for index, part in enumerate(gps[tag].numbers[:3]))
    return (-degrees if ifd.text(gps, tag - 1) == negative else degrees) if math.isfinite(degrees) else None
