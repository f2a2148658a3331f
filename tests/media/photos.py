"""Photographs as cameras and phones write them."""

import io
import struct

import av
import cv2
import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

from hdrvideo.colour.primaries import REC709, conversion, xyz_from_rgb
from hdrvideo.media import cicp
from hdrvideo.media.stills import heif, icc

P3 = cicp.PRIMARIES[12]
CAMERA_FROM_RGB = np.array([[0.7, 0.25, 0.05], [0.1, 0.75, 0.15], [0.03, 0.27, 0.7]])
NEUTRAL = np.array([0.5, 1, 0.625])  # what the sensor reads of grey
BLACK, WHITE = 512, 16383
PANORAMA = 'xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" GPano:ProjectionType="equirectangular"'


def smooth(height=64, width=96):
    """Colours from 0.1 to 0.9 that survive lossy coding, and that no turn or mirror leaves the same."""
    y, x = np.mgrid[0 : 1 : height * 1j, 0 : 1 : width * 1j]
    return np.dstack([0.1 + 0.8 * x, 0.1 + 0.8 * y, 0.7 - 0.3 * x - 0.3 * y])


def coded(signal, dtype=np.uint8):
    return np.rint(signal * np.iinfo(dtype).max).astype(dtype)


def xmp_of(attributes, elements=""):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f"<rdf:Description {attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


def camera_exif(orientation=1, **own):
    exif = Image.Exif()
    exif.update(
        {
            Base.Make: "Maker",
            Base.Model: "M1",
            Base.Copyright: "© Ünï".encode(),
            Base.Orientation: orientation,
        }
    )
    exif[IFD.Exif] = {
        Base.ExposureTime: 1 / 125,
        Base.FNumber: 8.0,
        Base.ISOSpeedRatings: 100,
        Base.DateTimeOriginal: "2020:01:02 03:04:05",
        Base.SubsecTimeOriginal: "25",
        Base.LensModel: "24mm",
        Base.ExifImageWidth: 1234,
        **{Base[name]: value for name, value in own.items()},
    }
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "S", GPS.GPSLatitude: (10.0, 30.0, 0.0)}
    return exif.tobytes()


def profile_of(primaries, added=None):
    """sRGB's profile with other primaries, and any tags `added`."""
    srgb = icc.srgb_profile()
    table = struct.iter_unpack(">4sII", srgb[132 : 132 + 12 * int.from_bytes(srgb[128:132])])
    tags = {name: srgb[at : at + size] for name, at, size in table}
    names = b"rXYZ", b"gXYZ", b"bXYZ"
    colorants = np.array([struct.unpack_from(">3i", tags[name], 8) for name in names]).T
    for name, column in zip(names, (colorants @ conversion(primaries, REC709)).T, strict=True):
        tags[name] = b"XYZ " + struct.pack(">4x3i", *map(round, column))
    tags |= added or {}
    start, table, data = 132 + 12 * len(tags), b"", b""
    for name, body in tags.items():
        table += struct.pack(">4sII", name, start + len(data), len(body))
        data += body + bytes(-len(body) % 4)
    return (start + len(data)).to_bytes(4) + srgb[4:128] + len(tags).to_bytes(4) + table + data


def write_dng(
    path,
    light,
    time_s=1 / 125,
    *,
    neutral=NEUTRAL,
    clip=WHITE,
    orientation=1,
    is_mosaic=True,
    filters=((0, 1), (1, 2)),
    black=((BLACK,),),
):
    """Linear Rec.709 `light` through a 14-bit sensor, whose green reaches its white level at 1.0.

    The sensor really clips at `clip`, and `filters` and `black` repeat. The first page is a grey thumbnail.
    """
    (y, x), filters, black = np.indices(light.shape[:2]), np.array(filters), np.array(black)
    offset = black[y % len(black), x % len(black), None]
    codes = np.minimum(np.rint(offset + (WHITE - BLACK) * (light @ CAMERA_FROM_RGB.T) * NEUTRAL), clip)
    if is_mosaic:
        codes = codes[y, x, filters[y % len(filters), x % len(filters)]]
    matrix = (NEUTRAL[:, None] * CAMERA_FROM_RGB) @ np.linalg.inv(xyz_from_rgb(REC709))

    def fractions(values):
        return [word for value in np.ravel(values) for word in (round(value * 10**6), 10**6)]

    first = [
        (271, "s", 0, "Maker"),
        (272, "s", 0, "M1"),
        (274, "H", 1, orientation),
        (33434, "2I", 1, fractions(time_s)),
        (33437, "2I", 1, (8, 1)),
        (34855, "H", 1, 100),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50721, "2i", 9, fractions(matrix)),
        (50728, "2I", 3, fractions(neutral)),
        (50778, "H", 1, 21),
    ]
    second = [(50714, "H", black.size, black.ravel().tolist()), (50717, "H", 1, WHITE)]
    second += [(50713, "H", 2, black.shape)] * (black.size > 1)
    second += [
        (33421, "H", 2, filters.shape),
        (33422, "B", filters.size, filters.ravel().tolist()),
    ] * is_mosaic
    with tifffile.TiffWriter(path) as file:
        thumbnail = np.full((16, 24, 3), 99, np.uint8)
        file.write(thumbnail, photometric="rgb", subfiletype=1, subifds=1, extratags=first, metadata=None)
        kind = {"photometric": 32803} if is_mosaic else {"photometric": 34892, "planarconfig": "contig"}
        file.write(codes.astype(np.uint16), **kind, extratags=second, metadata=None)
    return path


def jpeg_of(pixels, *segments, **options):
    """`segments` are pairs of an application marker's number and its content."""
    memory = io.BytesIO()
    extra = b"".join(
        struct.pack(">BBH", 255, 0xE0 + number, len(body) + 2) + body for number, body in segments
    )
    Image.fromarray(pixels).save(memory, "JPEG", quality=100, subsampling=0, extra=extra, **options)
    return memory.getvalue()


def hevc_item(pixels, layout="yuv444p"):
    """Lossless, full-range BT.601."""
    height, width = pixels.shape[:2]
    if layout != "gray":
        is_deep = layout.endswith("10le")
        luma, red, blue = np.moveaxis(
            cv2.cvtColor(np.float32(pixels / np.iinfo(pixels.dtype).max), cv2.COLOR_RGB2YCrCb), 2, 0
        )
        planes = np.rint(np.array([luma, blue, red]) * (1023 if is_deep else 255) + [[[0]], [[0.5]], [[0.5]]])
        pixels = planes.astype(np.uint16 if is_deep else np.uint8)
    frame = av.VideoFrame(width, height, layout)
    for plane, values in zip(frame.planes, pixels.reshape(-1, height, width), strict=True):
        np.frombuffer(memoryview(plane), values.dtype).reshape(height, -1)[:, :width] = values
    frame.color_range, frame.colorspace = 2, 6
    memory = io.BytesIO()
    with av.open(memory, "w", format="mp4") as movie:
        stream = movie.add_stream(
            "libx265", 1, {"x265-params": "log-level=none:lossless=1", "preset": "ultrafast"}
        )
        stream.width, stream.height, stream.pix_fmt = width, height, layout
        stream.codec_context.color_range, stream.codec_context.colorspace = 2, 6
        (packet,) = *stream.encode(frame), *stream.encode()
        packet.pts = packet.dts = 0
        movie.mux(packet)
    data = memory.getvalue()

    def box(kind):
        at = data.index(kind)
        return data[at + 4 : at - 4 + int.from_bytes(data[at - 4 : at])]

    return heif.Item(b"hvc1", [box(b"mdat")], [(b"hvcC", box(b"hvcC")), extent(width, height)])


def extent(width, height):
    return b"ispe", struct.pack(">4x2I", width, height)


def nclx(primaries, transfer, matrix=6):
    return b"colr", b"nclx" + struct.pack(">3HB", primaries, transfer, matrix, 0x80)


def tiled(pixels, item_of, side=64):
    """A grid item and its tiles, whose last row and column overhang the picture."""
    height, width, _ = pixels.shape
    padded = np.pad(pixels, ((0, -height % side), (0, -width % side), (0, 0)), "edge")
    rows, columns = len(padded) // side, padded.shape[1] // side
    tiles = [item_of(tile) for row in np.vsplit(padded, rows) for tile in np.hsplit(row, columns)]
    layout = struct.pack(">2x2B2H", rows - 1, columns - 1, width, height)
    return [
        heif.Item(b"grid", [layout], [extent(width, height)], {b"dimg": [*range(2, 2 + len(tiles))]}),
        *tiles,
    ]


def write_heif(path, items, exif=b""):
    metadata = [heif.Item(b"Exif", [b"\0\0\0\6", exif], references={b"cdsc": [1]})] * bool(exif)
    path.write_bytes(heif.write([path.suffix[1:].encode(), b"mif1", b"miaf"], [*items, *metadata]))
    return path
