"""Profiles and table files, damaged at random: each loads, or is refused by name."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import HdrVideoError, Profile, Tables

numbers = st.floats() | st.integers() | st.just(10**400)
values = st.recursive(
    numbers | st.none() | st.booleans() | st.text("01,tre", max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text("ab", max_size=1), inner, max_size=2),
    max_leaves=6,
)
edits = st.lists(st.tuples(st.integers(-250, 250) | st.integers(0, 2000), st.integers(0, 255)), max_size=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    profile = Profile([0, 0.1, 0.3, 0.6, 1])
    profile.save(folder / "sound.json")
    Tables.build(profile, (0, 2), size=16).save(folder / "sound.npz")
    return folder


def assert_loads_or_is_refused(kind, path):
    try:
        assert isinstance(kind.load(path), kind)
    except HdrVideoError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(("kind", "ending"), [(Profile, "json"), (Tables, "npz")])
@given(edits=edits)
def test_any_bytes(folder, kind, ending, edits):
    data = bytearray((folder / f"sound.{ending}").read_bytes())
    for place, byte in edits:
        data[place % len(data)] = byte
    (folder / f"mangled.{ending}").write_bytes(data)
    assert_loads_or_is_refused(kind, folder / f"mangled.{ending}")


@given(st.sampled_from(["version", "name", "black", "clip", "response", "noise"]), values)
def test_any_value_in_a_profile(folder, field, value):
    record = json.loads((folder / "sound.json").read_text()) | {field: value}
    (folder / "mangled.json").write_text(json.dumps(record))
    assert_loads_or_is_refused(Profile, folder / "mangled.json")


@given(st.sampled_from(["version", "ev", "graph", "size", "profile"]), values)
def test_any_value_in_a_table_file(folder, field, value):
    with np.load(folder / "sound.npz") as sound:
        header = json.dumps(json.loads(sound["header"].tobytes()) | {field: value})
        np.savez(
            folder / "mangled.npz", header=np.frombuffer(header.encode(), np.uint8), table0=sound["table0"]
        )
    assert_loads_or_is_refused(Tables, folder / "mangled.npz")
