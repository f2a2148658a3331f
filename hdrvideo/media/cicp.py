"""The code points of ITU-T H.273, with which video, HEIF, PNG and ICC profiles name their colours."""

from hdrvideo.colour.primaries import D65, REC709, REC2020, Primaries
from hdrvideo.colour.signals import ColourSpace

_SMPTE_C = Primaries((0.630, 0.340), (0.310, 0.595), (0.155, 0.070), D65)
_P3 = (0.680, 0.320), (0.265, 0.690), (0.150, 0.060)
_ILLUMINANT_C = 0.310, 0.316

UNSPECIFIED = 2
TRANSFERS = {4: "gamma22", 5: "gamma28", 8: "linear", 13: "srgb", 16: "pq", 18: "hlg"}
PRIMARIES = {
    1: REC709,
    4: Primaries((0.67, 0.33), (0.21, 0.71), (0.14, 0.08), _ILLUMINANT_C),
    5: Primaries((0.64, 0.33), (0.29, 0.60), (0.15, 0.06), D65),
    6: _SMPTE_C,
    7: _SMPTE_C,
    8: Primaries((0.681, 0.319), (0.243, 0.692), (0.145, 0.049), _ILLUMINANT_C),
    9: REC2020,
    11: Primaries(*_P3, (0.314, 0.351)),
    12: Primaries(*_P3, D65),
    22: Primaries((0.630, 0.340), (0.295, 0.605), (0.155, 0.077), D65),
}


def picture_colour(primaries: int, transfer: int) -> ColourSpace:
    """Any other transfer is taken as sRGB, which is how browsers show such a picture."""
    name = TRANSFERS.get(transfer, "srgb")
    return ColourSpace(name, PRIMARIES.get(primaries, REC2020 if name in ("pq", "hlg") else REC709))


def codes_of(colour: ColourSpace) -> tuple[int, int]:
    """The codes of its primaries and its transfer."""
    return (
        next(code for code, primaries in PRIMARIES.items() if primaries == colour.primaries),
        next(code for code, transfer in TRANSFERS.items() if transfer == colour.transfer),
    )
