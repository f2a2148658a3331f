"""Flags as people type them, and help that can be read."""

import json
import re
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.cli import COMMANDS, spelling
from hdrvideo.errors import SettingError


@pytest.mark.parametrize(
    ("setting", "metavar", "kind", "typed", "meant"),
    [
        ("transfer", "sdr|pq|hlg", str, "HDR10", "pq"),
        ("codec", "h264|hevc", str, "H.265", "hevc"),
        ("operator", "global|false-colour", str, "False_Color", "false-colour"),
        ("operator", "global|false-colour", str, "drago", "drago"),
        ("white", "N|inf|auto", str, "Auto", "auto"),
        ("white", "N|inf|auto", str, "4", "4"),
        ("preset", "NAME", str, "VeryFast", "veryfast"),
        ("profile", "FILE|NAME", str, "Rec.709", "rec709"),
        ("profile", "FILE|NAME", str, "bt709", "rec709"),
        ("profile", "FILE|NAME", str, "sRGB", "srgb"),
        ("profile", "FILE|NAME", str, "Mine.json", "Mine.json"),
        ("exposure", "STOPS", float, "-2/3", str(-2 / 3)),
        ("exposure", "STOPS", float, "+3EV", "3.0"),
        ("peak", "NITS", float, "600 nits", "600.0"),
        ("adaptation", "SECONDS", float, "2s", "2.0"),
        ("mains-hz", "50|60", int, "50Hz", "50"),
        ("ev", "0,3", str, "-2 0 +2", "-2,0,2"),
        ("ev", "0,3", str, "0EV, 3 ev", "0,3"),
        ("ev", "0,3", str, "-1/2;0;1/2", "-0.5,0,0.5"),
        ("ev", "0,3", str, "0,bright", "0,bright"),
        ("times", "1/30", str, "1/250 1/30 2 s", "1/250,1/30,2 s"),
        ("start", "TIME", str, "10s", "10"),
        ("start", "TIME", str, "1m30.5s", "90.5"),
        ("start", "TIME", str, "100 ms", "0.1"),
        ("start", "TIME", str, "1:30", "1:30"),
        ("resolution", "WxH", str, "1280 X 720", "1280x720"),
        ("rate", "FPS", str, "25fps", "25"),
    ],
)
def test_what_is_typed_is_understood(setting, metavar, kind, typed, meant):
    assert spelling.respelled(setting, metavar, kind, typed) == meant


@given(st.text("0123456789+-/., eEvsmh\u0663\u2212", max_size=12), st.sampled_from([int, float]))
def test_a_number_is_read_or_refused_in_our_own_words(text, kind):
    try:
        kind(spelling.respelled("exposure", "STOPS", kind, text))
    except SettingError as error:
        assert re.match("exposure must be a (whole )?number", str(error))
    for setting, metavar in (("ev", "0,3"), ("start", "TIME"), ("times", "1/30")):
        once = spelling.respelled(setting, metavar, str, text)
        assert spelling.respelled(setting, metavar, str, once) == once or setting == "times"


def test_a_whole_line_as_typed(run, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    line = "LUT --EV -2/3,7/3EV --Profile=Rec.709 --graph TREE --size 16 --json -y --quiet -o ~/t.npz"
    for _ in range(2):
        status, output, said = run(line)
        assert (status, said, json.loads(output)["ev"]) == (0, "", [0, 3])
    assert [path.relative_to(tmp_path) for path in tmp_path.rglob("*.npz")] == [Path("home/t.npz")]


def test_times_stand_for_stops(run):
    assert json.loads(run("lut --times 1/1000,1/125 --size 16 --json -o t.npz")[1])["ev"] == [0, 3]
    assert "leave one out" in run("lut --times 1,8 --ev 0,3 -o u.npz")[2]


def test_a_bad_number_is_refused_in_our_own_words(run):
    assert run("demo --frames many")[::2] == (1, "Error: --frames must be a whole number, not 'many'\n")


@pytest.mark.parametrize(("platform", "count"), [("win32", 2), ("linux", 1)])
def test_wildcards_are_expanded_where_the_shell_does_not(tmp_path, monkeypatch, platform, count):
    (folder := tmp_path / "trip [1]").mkdir()
    for name in ("b.jpg", "a.jpg", "c.png"):
        (folder / name).touch()
    monkeypatch.setattr(sys, "platform", platform)
    names = spelling.input_names(str(folder / "*.jpg"))
    assert len(names) == count and names == sorted(names)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_in_sections_and_in_our_own_words(run, command):
    text = run(f"{command} --help")[1]
    assert re.findall(r"^(\S.*):$", text, re.MULTILINE)[-1] == "General"
    assert not re.search(r"<\w+|\{[A-Z]", text)
    assert ("--ev " in text) == ("--times " in text)


def test_no_summary_is_cut_short(run):
    assert "..." not in run("--help")[1].partition("Commands:")[2]


def test_the_shell_completes_flags_and_their_values(run, monkeypatch):
    monkeypatch.setenv("_HDRVIDEO_COMPLETE", "complete_bash")
    for words, expected in (
        ("conv", "convert"),
        ("convert --deno", "--denoise"),
        ("convert --motion f", "flow"),
    ):
        monkeypatch.setenv("COMP_WORDS", f"hdrvideo {words}")
        monkeypatch.setenv("COMP_CWORD", str(len(words.split())))
        assert run("")[1].split() == [expected]
