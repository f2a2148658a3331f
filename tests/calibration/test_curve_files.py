import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.calibration.cube import write_cube, write_response_cube
from hdrvideo.calibration.curve_files import read_response
from hdrvideo.calibration.profile import Profile
from hdrvideo.errors import HdrVideoError

CODES = np.arange(256)
LIGHT = (np.maximum(CODES, 0.5)[:, None] / 128) ** np.array([2.0, 2.2, 2.4])


def rows(*columns, separator=","):
    return "".join(separator.join(f"{x:.8g}" for x in row) + "\n" for row in np.column_stack(columns))


def matrix(name, *columns):
    return f"# name: {name}\n# type: matrix\n# rows: 256\n" + rows(*columns, separator="  ") + "\n"


CSV = "code,red,green,blue\n" + rows(CODES, LIGHT)
HDR_SHOP = "C = [\n" + rows(np.log(LIGHT), separator=" ") + "];\n"
PFSTOOLS = [matrix(f"I{name}", np.log10(row), CODES, row) for name, row in zip("RGB", LIGHT.T, strict=True)]
FILES = {
    "hdr shop": HDR_SHOP,
    "hdr shop, tight": HDR_SHOP.replace("[\n", "[").replace("\n]", "]").replace("\n", ";\r\n"),
    "pfstools": "".join(PFSTOOLS) + matrix("W", np.ones(256), CODES),
    "luminance hdr": "# data layout: camera output | log10(response Ir) | response Ir\n"
    + rows(CODES, np.dstack([np.log10(LIGHT), LIGHT]).reshape(256, 6), separator=" "),
    "csv": CSV,
    "labels": "patch,code,red,green,blue\n"
    + "".join(f"step {row.split(',')[0]},{row}\n" for row in CSV.split()[1:]),
    "a few notes": CSV.replace("blue", "blue,note").replace("\n1,", ',"black, lens covered"\n1,')[:-1]
    + ",clipped",
    "a few labels": "," + CSV.replace("\n", "\n,").replace("\n,128,", "\ngrey,128,"),
    "notes after spaces": rows(CODES, LIGHT, separator=" ").replace("\n", " as measured\n"),
    "bare": rows(LIGHT),
    "sparse fractions": rows(CODES[::15] / 255, LIGHT[::15], separator=", "),
    "counted from one": rows(CODES + 1, LIGHT, separator="\t"),
    "other order": "B,G,R,Value\n" + rows(LIGHT[:, ::-1], CODES)[:-1],
    "descending": rows(CODES[::-1], LIGHT[::-1]),
    "logarithms": "code,log2 R,log2 G,log2 B\n" + rows(CODES, np.log2(LIGHT)),
    "spreadsheet": "sep=;\nCaméra 2\n;;;\n" + CSV.replace(",", ";").replace(".", ",") + ";;;\nExported\n",
    "quoted commas": "\n".join('"' + line.replace(",", '"|"') + '"' for line in CSV.splitlines())
    .replace(".", ",")
    .replace("|", ","),
}


def read(folder, text, encoding="utf-8"):
    (folder / "curve.txt").write_bytes(text.encode(encoding))
    return read_response(folder / "curve.txt")


def assert_is_the_curve(profile):
    assert profile.light(np.uint8(CODES[30:, None])) == pytest.approx(LIGHT[30:] / LIGHT[-1, 0], rel=0.02)


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_every_layout_gives_the_same_curve(tmp_path, text):
    assert_is_the_curve(read(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_curve(tmp_path, encoding):
    assert_is_the_curve(read(tmp_path, FILES["spreadsheet"], encoding))


def test_flat_ends_become_levels_and_wobbles_are_ironed_out(tmp_path):
    light = np.clip((CODES - 16) / 219, 0, 1) ** 2
    light[100] = light[97]
    profile = read(tmp_path, rows(CODES, light))
    assert 255 * np.array([profile.black[0], profile.clip[0]]) == pytest.approx([16, 235])
    assert profile.light(np.uint8([100] * 3)) == pytest.approx((84 / 219) ** 2, rel=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "fewer than 5 rows"),
        (CSV.replace("\n0,", "\n0,n/a,"), "line 2 has a cell"),
        (CSV.replace("\n9,", "\n9,1,"), "line 11 has 5 numbers"),
        (CSV.replace("\n9,", "\nwords\n9,"), "line 11 is not a row"),
        (CSV.replace("\n", ",nan\n"), "line 2 has a cell"),
        (CSV.replace("\n9,", "\nnine,"), "line 11 has a cell"),
        (CSV + "7,1,1,1\n", "each come once"),
        (CSV + "256,inf,1,1\n", "not finite"),
        ("code,red,green\n" + rows(CODES, LIGHT[:, :2]), "lacks one of the three"),
        (rows(CODES, LIGHT[::-1]), "does not rise"),
        (rows(np.log(LIGHT)), "logarithms"),
        ("".join(PFSTOOLS[:2]), "lacks the matrix IB"),
        ("\n".join(HDR_SHOP.splitlines()[:100]), "cut short"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, cause):
    with pytest.raises(HdrVideoError, match=rf"curve\.txt.*{cause}"):
        read(tmp_path, text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(HdrVideoError, match=r"absent\.m"):
        read_response(tmp_path / "absent.m")


@given(st.integers(0, 300), st.integers(0, 40), st.text('0123456789.,;-e[]#" \n\t', max_size=12))
def test_a_damaged_file_gives_a_profile_or_a_message(tmp_path_factory, start, length, insert):
    text = rows(CODES[::51], LIGHT[::51])
    try:
        profile = read(tmp_path_factory.getbasetemp(), text[:start] + insert + text[start + length :])
    except HdrVideoError as error:
        assert "curve.txt" in str(error)
    else:
        assert (np.diff(profile.response) > 0).all()


def test_ffmpeg_applies_a_response_cube_as_the_profile_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    profile = Profile(Profile.srgb().response, black=[0.06, 0.03, 0], clip=0.92, name='caméra "1"\n')
    write_response_cube(profile, "camera.cube")
    codes = np.uint16(257 * CODES).repeat(3).reshape(16, 16, 3)
    graph = av.filter.Graph()
    source = graph.add("buffer", "video_size=16x16:pix_fmt=rgb48le:time_base=1/1")
    graph.link_nodes(source, graph.add("lut1d", "camera.cube"), graph.add("buffersink")).configure()
    graph.push(av.VideoFrame.from_ndarray(codes, "rgb48le"))
    assert graph.pull().to_ndarray() / 65535 == pytest.approx(profile.light(codes), abs=1e-4)


def test_any_curve_is_written_with_its_domain(tmp_path):
    write_cube([0, 0.5, 0.8], tmp_path / "tone.cube", title="tone", domain=(0, 8))
    title, size, low, high, *table = (tmp_path / "tone.cube").read_text().splitlines()
    assert (title, size, low.split()[0], high.split()[0]) == (
        'TITLE "tone"',
        "LUT_1D_SIZE 3",
        "DOMAIN_MIN",
        "DOMAIN_MAX",
    )
    assert [float(word) for word in high.split()[1:]] == [8, 8, 8]
    assert np.loadtxt(table).T.tolist() == [[0, 0.5, 0.8]] * 3


@pytest.mark.parametrize(
    ("samples", "domain"), [([1], (0, 1)), ([[0, 1]] * 2, (0, 1)), ([0, np.nan], (0, 1)), ([0, 1], (1, 1))]
)
def test_a_bad_curve_writes_nothing(tmp_path, samples, domain):
    with pytest.raises(HdrVideoError):
        write_cube(samples, tmp_path / "bad.cube", title="bad", domain=domain)
    assert not list(tmp_path.iterdir())
