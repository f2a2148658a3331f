"""How `tonemap` and `play` show a file when no operator is named: that depends on what the file holds."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from hdrvideo.cli.groups import is_given
from hdrvideo.colour.transfer import PQ_PEAK_NITS
from hdrvideo.errors import check_range
from hdrvideo.stages.tone.operators import DISPLAY_OPERATOR, MERGE_OPERATOR, ToneMap

if TYPE_CHECKING:
    from hdrvideo.media.source import Source

log = logging.getLogger(__name__)

SourcePeak = Annotated[
    float | None,
    Option(metavar="NITS", help="The brightest light in HDR10 or HLG; by default from its metadata."),
]


def graded_tone(context: Context, tone: ToneMap) -> ToneMap:
    """The grade is kept, unless a flag asks for metering."""
    if is_given(context, "operator"):
        return tone
    is_metered = is_given(context, "key") or is_given(context, "adaptation")
    return replace(tone, operator="global" if is_metered else DISPLAY_OPERATOR)


def merged_tone(context: Context, tone: ToneMap) -> ToneMap:
    return tone if is_given(context, "operator") else replace(tone, operator=MERGE_OPERATOR)


def tone_and_peak(
    context: Context, tone: ToneMap, source: "Source", stated_nits: float | None
) -> tuple[ToneMap, float | None]:
    """The peak is None for a source whose scale is arbitrary, and may be for one that is metered."""
    from hdrvideo.jobs.grade import is_graded, source_peak_nits

    if stated_nits is None and not is_graded(source):
        return merged_tone(context, tone), None
    tone = graded_tone(context, tone)
    if stated_nits is not None:
        check_range("source_peak", stated_nits, 100, PQ_PEAK_NITS)
        if tone.operator != DISPLAY_OPERATOR:
            log.warning("Ignoring --source-peak for SDR output: it takes --operator %s.", DISPLAY_OPERATOR)
        return tone, stated_nits
    return tone, source_peak_nits(source) if tone.operator == DISPLAY_OPERATOR else source.peak_nits
