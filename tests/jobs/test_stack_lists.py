from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.stack.lists import find_list, parse_time, read_list

SHOTS = [Path("1.jpg"), Path("café 11.jpg")]


@pytest.mark.parametrize(
    ("text", "other_stops"),
    [
        ("1.jpg 0.25\ncafé 11.jpg 2", 0),
        ("2\n# a comment on 1.jpg\nold/1.PPM\t1/4\nC:\\old\\café 11.ppm\t2 s\n", 0),
        ("Title\n\nTime (s);File\n0,25;1.jpg\n2;café 11.jpg\n;\n", 0),
        ('file,ISO,f-number,exposure time\n"café 11.jpg","1,600",f/4,2\n"1.jpg",100,f/2,250 ms', 2),
        ("# Filename exposure 1/shutter_speed f/stop gain(db)\n1.jpg .25 4 8 0\ncafé 11.jpg 2 .5 8 3", 1),
        ("name,ev\n1.jpg,-2\ncafé 11.jpg,1", 0),
        ("1.jpg -2\ncafé 11.jpg 1", 0),
        ("1.jpg -2 EV\ncafé 11.jpg +1 EV", 0),
        ("1.jpg, EV -2\ncafé 11.jpg, EV 1", 0),
        ("1.jpg = -6/3\ncafé 11.jpg = +1,0", 0),
        ("1 1/4\ncafé 11 2", 0),
        ("1.jpg 250 ms\ncafé 11.jpg 2000 ms", 0),
        ("1.jpg: 1/4 sec, f/2, ISO 100\ncafé 11.jpg: 2 sec, f/4, ISO 1600", 2),
        ("1.jpg F2.0 100 ISO 1/4s (-2 EV)\ncafé 11.jpg F4.0 1600 ISO 2s (+3 EV)", 2),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_lists_as_people_write_them(tmp_path, text, other_stops, encoding):
    (tmp_path / "a readme.txt").write_text("1.jpg <- first\ncafé 11.jpg <- second", encoding)
    (tmp_path / "list.txt").write_text(text, encoding, newline="\r\n")
    (tmp_path / "1.jpg").touch()
    found = find_list([tmp_path / shot for shot in SHOTS])
    assert found.time_stops == (-2, 1)
    assert np.diff(found.other_stops) == pytest.approx(other_stops)


def test_pfstools_columns_need_no_headings():
    found = read_list(Path("a.hdrgen"), "1.jpg 4 2 100 0\ncafé 11.jpg 4 4 100 0", SHOTS)
    assert np.diff(found.other_stops) == -2


@pytest.mark.parametrize(
    "row", ["1.jpg n/a", "1.jpg inf", "1.jpg 1/0", "1.jpg nan", "café 11.jpg 3\n1.jpg 1"]
)
def test_a_faulty_row_is_refused(row):
    with pytest.raises(HdrVideoError, match=r"line 2 of list\.txt"):
        read_list(Path("list.txt"), f"café 11.jpg 2\n{row}", SHOTS)


def test_a_list_that_lacks_a_shot_is_not_used(caplog):
    assert read_list(Path("list.txt"), "1.jpg 2", SHOTS) is None
    assert "does not list café 11.jpg" in caplog.text


@pytest.mark.parametrize(
    ("text", "stops"), [("0\ncafé 11.jpg 2", (0, 2)), ("-1 1/2 EV\ncafé 11.jpg 0 EV", (-1.5, 0))]
)
def test_a_zero_marks_a_list_of_stops(text, stops):
    assert read_list(Path("list.txt"), f"1.jpg {text}", SHOTS).time_stops == stops


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1.jpg was 3 darker\ncafé 11.jpg was 2 lighter", "line 1 has no exposure"),
        ("1/4\n2\n", "each shot's name"),
    ],
)
def test_a_list_that_cannot_be_read_is_named(caplog, text, reason):
    assert read_list(Path("list.txt"), text, SHOTS) is None
    assert "list.txt is not used" in caplog.text and reason in caplog.text


def test_a_curve_beside_numbered_shots_is_not_their_list(tmp_path, caplog):
    shots = [tmp_path / "1.jpg", tmp_path / "2.jpg"]
    for shot in shots:
        shot.touch()
    (tmp_path / "curve.csv").write_text("\n".join(f"{code},{code / 255}" for code in range(256)))
    assert find_list(shots) is None and not caplog.text


@given(
    st.lists(
        st.sampled_from(
            [*map(str, SHOTS), *"\n\0\t ,;|\"'#/.-1e", "time", "iso", "gain", "inf", "ev", "f/", *":+0"]
        )
    )
)
def test_any_text_gives_finite_stops_or_a_refusal(pieces):
    with suppress(HdrVideoError):
        found = read_list(Path("list.txt"), "".join(pieces), SHOTS)
        assert found is None or np.isfinite([found.time_stops, found.other_stops]).all()


@given(st.integers(1, 64000), st.floats(1e-6, 1e4))
def test_times_are_fractions_or_decimals(denominator, seconds):
    assert parse_time(f"1/{denominator}") == 1 / denominator
    assert parse_time(f" {seconds}s") == seconds
