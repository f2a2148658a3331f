import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import HdrVideoError, Profile
from hdrvideo.calibration.curve_files import named_profile
from hdrvideo.calibration.profile import profile_from_record, profile_record
from tests.scenes import linear

CODES = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 3, axis=1)


@pytest.mark.parametrize(
    "made", [Profile.srgb(), Profile.rec709(), Profile.gamma(), Profile.linear()], ids=repr
)
def test_the_shipped_profiles_are_what_the_formulas_give(made):
    shipped = named_profile(made.name)
    assert shipped.response == pytest.approx(made.response) and shipped.noise == pytest.approx(made.noise)
    assert made.codes(made.light(CODES)) == pytest.approx(CODES / 255)


def test_built_in_curves():
    assert Profile.srgb().light(CODES) == pytest.approx(linear(CODES / 255))
    assert named_profile("gamma1.8").light(CODES) == pytest.approx((CODES / 255) ** 1.8)
    with pytest.raises(HdrVideoError, match="srbg is neither a file nor"):
        named_profile("srbg")


def test_levels_bound_the_tones():
    profile = Profile([0, 0.25, 1], black=16 / 255, clip=(235 / 255, 1, 1))
    assert profile.light(np.uint8([[0, 16, 255], [235, 255, 16]])) == pytest.approx(
        np.array([[0, 0, 1], [1, 1, 0]])
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_saved_profile_comes_back_however_an_editor_resaved_it(tmp_path, encoding):
    profile = Profile([[0, 0.2, 1], [0, 0.3, 1.1], [0, 0.4, 1.2]], black=0.1, name="caméra")
    profile.save(path := tmp_path / "new" / "p.json")
    path.write_text(json.dumps(json.loads(path.read_text()), ensure_ascii=False), encoding=encoding)
    assert Profile.load(path) == profile != Profile.srgb()


def test_version_1_still_opens():
    profile = Profile.load(Path(__file__).parents[1] / "formats" / "profile-v1.json")
    assert profile.name == "version 1" and profile.clip == pytest.approx([0.92, 1, 1])
    assert profile.light([0.49, 0.53, 1]) == pytest.approx([0.25, 0.25, 1.2])
    assert profile.noise[0, 2] == 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3"),
        ({"crosstalk": -1}, "crosstalk must"),
        ({"format": "other"}, "format"),
        ({"response": [0, 1, 1]}, "rise"),
        ({"response": [0, float("nan"), 1]}, "finite"),
        ({"noise": [1, 2]}, "noise must have shape"),
        ({"black": 16}, "fractions"),
        ({"clipp": 1}, "clipp"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, change, message):
    (path := tmp_path / "bad.json").write_text(json.dumps(profile_record(Profile([0, 0.3, 1])) | change))
    with pytest.raises(HdrVideoError, match=f"bad.json.*{message}"):
        Profile.load(path)


ANY_JSON = st.recursive(st.none() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=8)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.sampled_from(["response", "noise", "black", "clip", "name", "version"]), ANY_JSON)
def test_any_record_gives_a_sound_profile_or_a_reason(field, value):
    try:
        profile = profile_from_record(profile_record(Profile([0, 0.3, 1])) | {field: value})
    except ValueError as error:
        assert str(error)
    else:
        assert np.isfinite(profile.light(CODES)).all() and np.isfinite(profile.noise).all()


def test_light_and_codes_take_rgb_or_grey_and_nothing_else():
    camera, grey = Profile.srgb(), np.linspace(0, 1, 5)
    assert camera.codes(camera.light(grey[:, None])[:, :1]) == pytest.approx(np.outer(grey, (1, 1, 1)))
    for call, values in ((camera.codes, grey), (camera.light, grey), (camera.light, [128, 128, 128])):
        with pytest.raises(HdrVideoError, match=r"last axis|uint8"):
            call(values)


def test_a_profile_from_another_processor_is_the_same_profile():
    """Tables that were saved on one must suit `Profile.srgb()` on another."""
    here = Profile.srgb()
    there = Profile(here.response * (1 + 2e-16 * (np.arange(here.response.shape[1]) % 3 - 1)))
    assert (here.response != there.response).any() and here == there and hash(here) == hash(there)
    assert here != Profile(here.response**1.00001)
