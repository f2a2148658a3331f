"""Pictures as people bring them: identified by content, and read whole with their colours and tags."""

import struct

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, ImageOps
from PIL.ExifTags import IFD

from hdrvideo.colour.primaries import REC709, REC2020, Primaries, conversion
from hdrvideo.colour.signals import SRGB
from hdrvideo.colour.transfer import linear_from_srgb, pq_from_nits
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.source import open_source
from hdrvideo.media.stills import heif, icc
from hdrvideo.media.stills.pictures import encode_picture, read_picture, write_picture
from hdrvideo.media.stills.png import chunk
from hdrvideo.media.stills.radiance import read_radiance
from hdrvideo.media.stills.reader import read_header, read_preview, read_still
from tests.media.clips import greys, make_clip, steady
from tests.media.photos import (
    P3,
    camera_exif,
    coded,
    hevc_item,
    jpeg_of,
    nclx,
    profile_of,
    smooth,
    tiled,
    write_heif,
)

PICTURE = coded(smooth())
LIGHT = (smooth() ** 3 * 6).astype(np.float32)
PQ_CODES = coded(pq_from_nits(203 * LIGHT @ conversion(REC709, REC2020).T), np.uint16)


def only_frame(path, **options):
    (frame,) = open_source(path, **options).frames()
    return frame


def stops_off(found, true):
    return np.abs(np.log2(found.sum(axis=2) / true.sum(axis=2))).mean()


def av1_item(pixels, bits=10, **options):
    codes = np.rint(pixels * ((2**bits - 1) / np.iinfo(pixels.dtype).max)).astype(
        np.uint16 if bits > 8 else np.uint8
    )
    options = {"level": 95, "speed": 10, "pixelformat": "yuv444", "matrix": 6} | options
    items, primary = heif.read(bytes(imagecodecs.avif_encode(codes, bitspersample=bits, **options)))
    return items[primary]


@pytest.mark.parametrize(
    ("ending", "item_of"),
    [(".heic", hevc_item), (".avif", av1_item), (".avif", lambda tile: av1_item(tile, 8))],
)
def test_a_tiled_picture_is_read_whole(tmp_path, ending, item_of):
    picture = coded(smooth(100, 150))
    path = write_heif(tmp_path / f"a{ending}", tiled(picture, item_of), camera_exif())
    pixels = only_frame(path).pixels
    assert np.abs(pixels / np.iinfo(pixels.dtype).max - picture / 255).max() < 0.02
    assert read_header(path).tags.exposure == (1 / 125, 8, 100, None)


@pytest.mark.parametrize("mirror", [None, 0, 1])
@pytest.mark.parametrize("turns", range(4))
def test_heif_is_turned_by_its_properties_and_not_again_by_exif(tmp_path, turns, mirror):
    expected = np.rot90(PICTURE, turns) if mirror is None else np.flip(np.rot90(PICTURE, turns), mirror)
    for ending, item in ((".heic", hevc_item(PICTURE)), (".avif", av1_item(PICTURE, 8))):
        item.properties += [
            (b"irot", bytes([turns])),
            *([] if mirror is None else [(b"imir", bytes([mirror]))]),
        ]
        path = write_heif(tmp_path / f"a{ending}", [item], camera_exif(orientation=6))
        assert np.abs(only_frame(path).pixels - expected.astype(int)).max() <= 4


def test_heif_is_cropped_to_its_clean_aperture(tmp_path):
    for ending, item in ((".heic", hevc_item(PICTURE)), (".avif", av1_item(PICTURE, 8))):
        item.properties.append((b"clap", struct.pack(">8i", 80, 1, 40, 1, -8, 1, 2, 1)))
        pixels = only_frame(write_heif(tmp_path / f"a{ending}", [item])).pixels
        assert np.abs(pixels - PICTURE[14:54, :80].astype(int)).max() <= 4


@pytest.mark.parametrize("ending", [".webp", ".avif", ".jpg", ".png", ".tif"])
def test_orientation_profile_and_exif_are_read_whatever_the_name(tmp_path, ending):
    path = tmp_path / f"a{ending}"
    Image.fromarray(PICTURE).save(
        path,
        exif=camera_exif(6),
        icc_profile=profile_of(P3),
        **({} if ending == ".tif" else {"quality": 100}),
    )
    upright = np.asarray(ImageOps.exif_transpose(Image.open(path)), int)
    for name in ("b.mp4", "b.exr", "b"):
        frame = only_frame(path := path.rename(tmp_path / name))
        assert frame.colour == ("srgb", P3) and frame.pixels.shape == (96, 64, 3)
        assert np.array_equal(frame.pixels, upright)
    tags = read_header(path).tags
    assert (tags.camera, tags.captured_s, tags.is_ours) == ("Maker M1", 1577934245.25, False)
    assert np.abs(read_preview(path, 48).mean(axis=2) - upright[::2, ::2].mean(axis=2)).max() < 12


def test_a_video_with_a_pictures_name_is_a_video(tmp_path):
    clip = make_clip(tmp_path / "a.mp4", greys(3), steady(3))
    assert len(list(open_source(clip.rename(tmp_path / "a.jpg")).frames())) == 3


def test_formats_that_are_not_read_are_refused_by_name(tmp_path):
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(PICTURE))
    Image.fromarray(PICTURE).save(
        tmp_path / "a.webp", save_all=True, append_images=[Image.fromarray(~PICTURE)]
    )
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((8, 8, 4), np.uint16), photometric="separated")
    tifffile.imwrite(tmp_path / "b.tif", np.zeros((8, 8), np.int16))
    tifffile.imwrite(tmp_path / "c.tif", PICTURE, subfiletype=1)  # a thumbnail, as unknown raw files begin
    causes = {"a.jxl": "JPEG XL", "a.webp": "animated", "a.tif": "CMYK", "b.tif": "signed", "c.tif": "raw"}
    for name, cause in causes.items():
        with pytest.raises(HdrVideoError, match=cause):
            open_source(tmp_path / name)


def png_with(path, pixels, kind, body):
    data = encode_picture(".png", pixels)
    path.write_bytes(data[:33] + chunk(kind, body) + data[33:])
    return path


def test_pq_pictures_are_hdr(tmp_path):
    heic = hevc_item(PQ_CODES, "yuv444p10le")
    heic.properties += [nclx(9, 16), (b"clli", struct.pack(">2H", 900, 200))]
    untagged = av1_item(PQ_CODES, primaries=9, transfer=16, matrix=9)
    untagged.properties = [entry for entry in untagged.properties if entry[0] != b"colr"]
    narrow = np.rint(PQ_CODES / 65535 * 219 * 256 + 16 * 256).astype(np.uint16)
    tifffile.imwrite(
        tmp_path / "a.tif", PQ_CODES, iccprofile=profile_of(REC2020, {b"cicp": b"cicp\0\0\0\0\x09\x10\0\1"})
    )
    paths = [
        write_heif(tmp_path / "a.heic", [heic]),
        write_heif(tmp_path / "bitstream.avif", [untagged]),
        png_with(tmp_path / "a.png", PQ_CODES, b"cICP", bytes([9, 16, 0, 1])),
        png_with(tmp_path / "narrow.png", narrow, b"cICP", bytes([9, 16, 0, 0])),
        tmp_path / "a.tif",
    ]
    for matrix, layout, bits in ((9, "yuv420", 10), (12, "yuv422", 12), (0, "yuv444", 10)):
        item = av1_item(PQ_CODES, bits, primaries=9, transfer=16, matrix=matrix, pixelformat=layout)
        paths.append(write_heif(tmp_path / f"{matrix}.avif", [item]))
    for path in paths:
        assert open_source(path).is_hdr and open_source(path).colour == ("pq", REC2020), path.name
        assert stops_off(read_radiance(path), LIGHT) < 0.02, path.name
    assert open_source(paths[0]).peak_nits == 900


def test_hlg_has_sdr_white_at_three_quarters(tmp_path):
    path = png_with(
        tmp_path / "a.png", coded(np.full((4, 4, 3), 0.75), np.uint16), b"cICP", bytes([9, 18, 0, 1])
    )
    assert read_radiance(path) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (np.float32, {}),
        (np.float16, {"compression": "zlib", "byteorder": ">"}),
        (np.float64, {"bigtiff": True}),
        (np.float32, {"planarconfig": "separate"}),
        (np.float32, {"compression": "lzw"}),
        (np.float16, {"compression": "zlib", "predictor": True}),
        (np.float16, {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        (np.float32, {"compression": "zlib", "predictor": True, "tile": (32, 48)}),
        (np.float32, {"compression": "lzw", "planarconfig": "separate"}),
        (np.uint16, {"compression": "lzw", "planarconfig": "separate", "predictor": True}),
        (np.uint16, {"compression": "lzw", "predictor": True}),
    ],
    ids=str,
)
def test_deep_tiffs(tmp_path, dtype, options):
    stored = PQ_CODES if dtype is np.uint16 else LIGHT.astype(dtype)
    data = np.moveaxis(stored, 2, 0) if "planarconfig" in options else stored
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="rgb", extratags=[(274, "H", 1, 6)], **options)
    assert open_source(tmp_path / "a.tif").is_hdr == (dtype is not np.uint16)
    assert np.array_equal(only_frame(tmp_path / "a.tif").pixels, np.rot90(stored, -1))


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("kind", ["unassalpha", "assocalpha", "unspecified"])
def test_alpha_in_tiff(tmp_path, kind, dtype, compression):
    alpha = smooth()[..., :1] / 2 + 0.5
    samples = coded(np.dstack([smooth() * (alpha if kind == "assocalpha" else 1), alpha]), dtype)
    tifffile.imwrite(
        tmp_path / "a.tif", samples, photometric="rgb", extrasamples=[kind], compression=compression
    )
    still = read_still(tmp_path / "a.tif")
    assert np.abs(still.pixels / np.iinfo(dtype).max - smooth()).max() < 0.01
    assert still.alpha is None if kind == "unspecified" else np.array_equal(still.alpha, samples[..., 3])


def test_transparent_pictures_are_laid_over_black_unless_alpha_is_wanted(tmp_path):
    Image.fromarray(np.array([[[200, 100, 50, 0], [200, 100, 50, 51]]], np.uint8)).save(tmp_path / "a.png")
    assert only_frame(tmp_path / "a.png").pixels.tolist() == [[[0, 0, 0], [40, 20, 10]]]
    frame = only_frame(tmp_path / "a.png", alpha=True)
    assert frame.pixels[0, 1].tolist() == [200, 100, 50] and frame.alpha.tolist() == [[0, 51]]


def test_wide_gamut_is_handed_over_unconverted(tmp_path):
    gamma = b"curv" + struct.pack(">2I2H", 0, 1, 563, 0)
    adobe = profile_of(icc.ADOBE_RGB.primaries, dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), gamma))
    exif = Image.Exif()
    exif[IFD.Exif] = {IFD.Interop: {1: "R03"}}
    for options in ({"icc_profile": adobe}, {"exif": exif}):
        (tmp_path / "a.jpg").write_bytes(jpeg_of(PICTURE, **options))
        frame = only_frame(tmp_path / "a.jpg")
        assert frame.colour == icc.ADOBE_RGB and np.array_equal(frame.pixels, Image.open(tmp_path / "a.jpg"))
        assert read_header(tmp_path / "a.jpg").gamma == 2.2


@pytest.mark.parametrize(
    ("name", "transfer"), [("ITU-R BT.2100 PQ", "pq"), ("Rec2020_HLG", "hlg"), ("PQ321 HDR", "srgb")]
)
def test_an_older_hdr_profile_is_known_by_its_name(name, transfer):
    description = (
        b"mluc" + struct.pack(">3I4s2I", 0, 1, 12, b"enUS", 2 * len(name), 28) + name.encode("utf-16-be")
    )
    assert icc.space_of(profile_of(REC2020, {b"desc": description})).colour == (transfer, REC2020)


def test_a_curve_with_no_name_is_recoded_and_the_primaries_kept(tmp_path):
    gamma = b"curv" + struct.pack(">2I2H", 0, 1, 384, 0)
    profile = profile_of(P3, dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), gamma))
    Image.fromarray(PICTURE).save(tmp_path / "a.png", icc_profile=profile)
    frame = only_frame(tmp_path / "a.png")
    assert frame.colour == ("srgb", P3)
    assert np.allclose(linear_from_srgb(frame.pixels / 65535), (PICTURE / 255) ** 1.5, atol=1e-4)


def test_a_sequence_keeps_its_first_colour_space(tmp_path):
    write_picture(tmp_path / "0.png", PICTURE)
    Image.fromarray(PICTURE).save(tmp_path / "1.png", icc_profile=profile_of(P3))
    png_with(tmp_path / "2.png", PQ_CODES, b"cICP", bytes([9, 16, 0, 1]))
    frames = open_source(tmp_path).frames()
    assert next(frames).colour == SRGB and np.array_equal(
        next(frames).pixels, read_picture(tmp_path / "1.png")
    )
    with pytest.raises(HdrVideoError, match=r"2\.png has another colour space"):
        next(frames)


def window(left, top, width, height):
    return np.array([left, top], np.int32), np.array([left + width - 1, top + height - 1], np.int32)


def test_exr_frames_are_framed_by_the_display_window(tmp_path):
    places = [(20, 12, 8, 6), (5, 7, 30, 9), (0, -3, 96, 64), (200, 0, 4, 4)]
    for number, (left, top, width, height) in enumerate(places):
        header = {"dataWindow": window(left, top, width, height), "displayWindow": window(10, 10, 40, 30)}
        OpenEXR.File(header | {"pixelAspectRatio": 2.0}, {"RGB": LIGHT[:height, :width].copy()}).write(
            str(tmp_path / f"{number}.exr")
        )
    source = open_source(tmp_path)
    assert (source.width, source.height, source.pixel_aspect) == (40, 30, 2)
    for frame, (left, top, width, height) in zip(source.frames(), places, strict=True):
        plane = np.zeros((200, 400, 3), np.float32)
        plane[50 + top :, 50 + left :][:height, :width] = LIGHT[:height, :width]
        assert np.array_equal(frame.pixels, plane[60:90, 60:100])


@pytest.mark.parametrize("as_parts", [False, True])
@pytest.mark.parametrize(
    "layers",
    [
        ["ViewLayer.AO", "ViewLayer.Combined"],
        ["Cam.Combined", "Composite.Combined"],
        ["albedo", "diffuse", "rgba"],
        ["AO", "shot"],
    ],
    ids=str,
)
def test_the_beauty_layer_is_read_and_named_and_another_can_be_picked(tmp_path, caplog, layers, as_parts):
    caplog.set_level("INFO")
    planes = {name: {c: np.full((2, 3), n + 1, np.float32) for c in "RGB"} for n, name in enumerate(layers)}
    planes = {"Depth": {"Z": np.full((2, 3), 9, np.float32)}} | planes
    if as_parts:
        file = OpenEXR.File([OpenEXR.Part({}, channels, name) for name, channels in planes.items()])
    else:
        file = OpenEXR.File(
            {}, {f"{name}.{c}": p for name, channels in planes.items() for c, p in channels.items()}
        )
    file.write(str(path := tmp_path / "a.exr"))
    assert (only_frame(path).pixels == len(layers)).all() and f"layer {layers[-1]};" in caplog.text
    assert (only_frame(path, layer=layers[0].lower()).pixels == 1).all()
    assert (only_frame(path, layer="depth").pixels == 9).all()
    with pytest.raises(HdrVideoError, match=f"layer must be one of {layers[-1]}, "):
        open_source(path, layer="mist")


def test_exr_primaries_are_kept_unless_their_luminance_can_be_negative(tmp_path):
    aces = Primaries((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), (0.32168, 0.33767))
    for stored, handed in ((P3, P3), (aces, REC2020)):
        light = (LIGHT @ conversion(REC709, stored).T).astype(np.float32)
        OpenEXR.File({"chromaticities": sum(stored, ())}, {"RGB": light}).write(str(tmp_path / "a.exr"))
        frame = only_frame(tmp_path / "a.exr")
        assert frame.colour == ("linear", handed)
        assert np.allclose(frame.pixels @ conversion(handed, REC709).T, LIGHT, atol=1e-4)
        assert np.allclose(read_radiance(tmp_path / "a.exr"), LIGHT, atol=1e-4)
