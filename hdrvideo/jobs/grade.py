"""Display-referred sources, whose brightness has been decided already, and how bright they get."""

import logging
from contextlib import closing
from fractions import Fraction
from itertools import islice

import numpy as np

from hdrvideo.colour.signals import HDR_TRANSFERS, HLG_PEAK_NITS
from hdrvideo.colour.transfer import SDR_WHITE_NITS, nits_from_pq
from hdrvideo.media.source import Source
from hdrvideo.stages.resample import reduction

log = logging.getLogger(__name__)

_PLACES = 8  # in a clip, at which a frame is measured
_SAMPLE_PIXELS = 250_000
_PEAK_QUANTILE = 0.9999  # compression rings about highlights, so the very brightest pixels overshoot
_USUAL_PEAK_NITS = 1000.0  # of a mastering display


def is_graded(source: Source) -> bool:
    """Whether 1.0 of its light is SDR white. In a radiance or raw file the scale is arbitrary."""
    return source.transfer != "linear" or source.peak_nits is not None


def source_peak_nits(source: Source) -> float:
    """From the metadata or the transfer function, or else measured once for the whole source."""
    if source.transfer == "hlg":
        return HLG_PEAK_NITS
    if source.peak_nits or source.transfer not in HDR_TRANSFERS:
        return source.peak_nits or SDR_WHITE_NITS
    starts = {(source.duration or Fraction(0)) * place / _PLACES for place in range(_PLACES)}
    peak_nits = max(
        _frame_peak_nits(source, start) for start in ([Fraction(0)] if source.is_still else starts)
    )
    if not source.is_still:  # a brighter scene may lie between the samples
        peak_nits = max(peak_nits, _USUAL_PEAK_NITS)
    log.info("%s states no peak brightness; taking %.0f nits. --source-peak sets it.", source.path, peak_nits)
    return peak_nits


def _frame_peak_nits(source: Source, start: Fraction) -> float:
    step = reduction((source.height, source.width), _SAMPLE_PIXELS)
    with closing(source.frames(start)) as frames:
        for frame in islice(frames, 1):
            code = np.quantile(frame.pixels[::step, ::step].max(axis=-1), _PEAK_QUANTILE)
            return max(float(nits_from_pq(code / np.iinfo(frame.pixels.dtype).max)), SDR_WHITE_NITS)
    return SDR_WHITE_NITS
