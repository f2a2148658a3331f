"""HDR that has been graded keeps its brightness and its colours."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.colour.gamut import into_rec709
from hdrvideo.colour.primaries import REC709, REC2020, Primaries, convert, luminance
from hdrvideo.colour.signals import SDR8, PixelFormat, hdr_signal
from hdrvideo.colour.transfer import linear_from_srgb
from hdrvideo.compute import Array, Kernel
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.eetf import display_mapped, eetf
from hdrvideo.stages.tone.operators import ToneMap
from tests.scenes import srgb, texture

P3 = Primaries((0.680, 0.320), (0.265, 0.690), (0.150, 0.060), REC709.white)
DETAIL = texture(32, 48, stops=1) / np.median(texture(32, 48, stops=1))
SHOTS_NITS = (2, 20, 75)  # night, indoors and snow


def write(path, lights, transfer="pq", primaries=REC709):
    """`lights` have SDR white at 1."""
    with open_sink(path, Encoding(transfer, "ffv1"), rate=Fraction(30)) as sink:
        for index, light in enumerate(lights):
            signal = srgb(light) if transfer == "sdr" else hdr_signal(light, transfer, 10_000, 1, primaries)
            top = np.iinfo(sink.format.dtype).max
            sink.write(Frame(np.rint(top * signal).astype(sink.format.dtype), Fraction(index, 30)))


def read(path):
    return np.array([frame.pixels for frame in open_source(path).frames()], float)


@pytest.mark.parametrize("transfer", ["pq", "hlg"])
def test_each_shot_keeps_its_brightness_unless_a_flag_asks_for_metering(run, tmp_path, transfer):
    write(tmp_path / "film.mkv", [DETAIL * nits / 203 for nits in SHOTS_NITS for _ in range(8)], transfer)
    assert run("tonemap film.mkv -o kept/%d.png")[0] == 0
    expected = [255 * np.median(srgb(DETAIL * nits / 203)) for nits in SHOTS_NITS]
    assert np.median(read(tmp_path / "kept")[7::8], axis=(1, 2, 3)) == pytest.approx(expected, abs=1.5)
    for index, flag in enumerate(("--operator global", "--key 0.18", "--adaptation 0.5")):
        assert run(f"tonemap film.mkv {flag} -o {index}/%d.png")[0] == 0
        assert np.ptp(np.median(read(tmp_path / str(index))[15::8], axis=(1, 2, 3))) < 3
        assert np.array_equal(read(tmp_path / str(index)), read(tmp_path / "0"))


def test_with_a_stated_peak_the_mapping_is_a_fixed_function_of_each_pixel(run, tmp_path):
    ramp = np.geomspace(0.01, 19, 48)[None, :, None] * np.ones((16, 1, 3))
    write(tmp_path / "in.mkv", [np.vstack([ramp, np.full_like(ramp, level)]) for level in (0.001, 0.2, 15)])
    assert run("tonemap in.mkv --source-peak 4000 --no-dither -o %d.png")[0] == 0
    rows = read(tmp_path)[:, 4, :, 1]
    assert (rows == rows[0]).all()
    assert rows[0] == pytest.approx(255 * srgb(eetf(203 * ramp[0, :, 1], 4000) / 203), abs=1)


def test_sdr_comes_back_from_expansion_close_to_itself(run, tmp_path):
    write(tmp_path / "in.mkv", [texture(64, 96, stops=6)] * 3, "sdr")
    assert run("expand in.mkv --codec ffv1 -o hdr.mkv")[0] == run("tonemap hdr.mkv -o back/%d.png")[0] == 0
    assert np.abs(read(tmp_path / "back") - read(tmp_path / "in.mkv") / 257).mean() < 2


def test_wide_gamut_passes_from_hdr_to_hdr(run, tmp_path):
    patches = np.kron(np.array([[(0, 1, 0), (1, 0, 0), (0.9, 0.1, 1)]]), np.ones((16, 16, 1)))
    write(tmp_path / "in.mkv", [patches], primaries=P3)
    assert run("tonemap in.mkv --transfer pq --codec ffv1 -o out.mkv")[0] == 0
    assert np.abs(read(tmp_path / "out.mkv") - read(tmp_path / "in.mkv")).max() < 65535 * 2 / 876


@given(st.floats(210, 10_000))
def test_the_eetf_keeps_the_shadows_rises_and_reaches_white_at_the_peak(peak_nits):
    nits = np.geomspace(0.01, peak_nits, 500)
    mapped = eetf(nits, peak_nits)
    assert mapped[nits < 20] == pytest.approx(nits[nits < 20]) and mapped[-1] == pytest.approx(203)
    assert (np.diff(mapped) >= 0).all() and (mapped <= nits * (1 + 1e-9)).all()


def test_display_mapping_is_the_eetf_on_both_back_ends_and_keeps_hue(kernel):
    light = np.geomspace(1e-4, 1000 / 203, 300)[None, :, None] * np.array([[(1, 1, 1)], [(1, 0.35, 0.08)]])
    grey, orange = kernel.run(display_mapped(Array(light), 1000 / 203)).numpy()
    assert grey == pytest.approx(eetf(203 * light[0], 1000) / 203, rel=1e-3)
    red, green, blue = np.sqrt(orange).T
    assert np.ptp((green - blue) / (red - blue)) < 1e-3


@given(st.tuples(*[st.floats(0, 1)] * 3).filter(lambda rgb: max(rgb) > 0.01))
def test_gamut_compression_keeps_luminance_and_the_direction_from_grey(rgb):
    before, after = convert(np.array(rgb), REC2020, REC709), into_rec709(np.array(rgb), REC2020)
    grey = luminance(before, REC709)
    assert after.min() >= 0 and luminance(after, REC709) == pytest.approx(grey)
    assert np.cross(before - grey, after - grey) == pytest.approx(np.zeros(3), abs=1e-9)
    assert before.min() < 0.1 * grey or after == pytest.approx(before)


def test_colours_beyond_rec709_stay_apart():
    greens = np.linspace((0.3, 1, 0.3), (0, 1, 0), 50)
    found = into_rec709(greens, REC2020)
    assert (np.diff(found.min(axis=1) / luminance(found, REC709)[:, 0]) < 0).all()


def test_the_srgb_curve_stands_for_bt1886_at_a_contrast_of_1000():
    signal, lift = np.linspace(0, 1, 256), 1 / (1000 ** (1 / 2.4) - 1)
    light = ((signal + lift) / (1 + lift)) ** 2.4
    assert np.abs(srgb((light - light[0]) / (1 - light[0])) - signal).max() < 3 / 255


def test_a_gain_map_raises_only_the_highlights_of_a_metered_picture():
    light = np.geomspace(1e-3, 1, 200, dtype=np.float32)[None, :, None] * np.ones((4, 1, 3), np.float32)
    output = Output(PixelFormat(SDR8.colour, np.uint8, gain_map=True), is_still=True)
    processor = Processor(Kernel("cpu"), Decoder(), ToneMap(dither=False), output)
    frame = processor.finished(processor.advance(Frame(light)))
    gain = (frame.hdr / linear_from_srgb(frame.pixels / 255))[0, :, 0]
    assert gain[:105] == pytest.approx(1, abs=1e-3) and gain[-1] > 3 and frame.hdr.max() < 1000 / 203
