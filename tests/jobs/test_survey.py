from fractions import Fraction

import pytest

from hdrvideo.jobs.survey import _starts
from hdrvideo.media.source import open_source
from tests.media.clips import RATE, greys, make_clip


@pytest.mark.parametrize(
    ("count", "interval", "expected"),
    [(15, 1, [0]), (40, 99, [0, 20]), (40, 25, [0, 25]), (40, 35, [0, 20]), (160, 50, [0, 50, 100, 150])],
)
def test_a_sample_is_a_small_part_of_the_clip_and_begins_at_key_frames(tmp_path, count, interval, expected):
    options = {"g": str(interval), "sc_threshold": "0", "keyint_min": str(interval)}
    make_clip(tmp_path / "a.mp4", (greys(40) * 4)[:count], options=options)
    assert _starts(open_source(tmp_path / "a.mp4"), 10) == [Fraction(number) / RATE for number in expected]
