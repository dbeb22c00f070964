import struct
import zlib
from concurrent.futures import ThreadPoolExecutor

import av
import cv2
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import rawpy
import tifffile
from flashscan.engine.capture.images.orientation import Orientation
from flashscan.engine.capture.images.photos import decode, open_photo, preview
from flashscan.engine.formats.errors import InputError
from PIL import Image, ImageCms

ORIENTATION = 274
ROWS, COLUMNS = np.mgrid[:48, :64]
LINEAR = np.dstack([0.1 + COLUMNS / 100, 0.1 + ROWS / 100, np.full(ROWS.shape, 0.2)])
ALPHA = np.where(COLUMNS < 32, 1.0, 0.4)
SRGB_TO_P3 = np.array([[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]])


def assert_reads(path, error, alpha=False):
    photo = open_photo(path, path.name)
    pixels = decode(photo)
    assert photo.size == (64, 48) and photo.has_alpha == alpha
    assert np.abs(pixels.linear() - LINEAR)[4:-4, 4:-4].max() < error
    if alpha:
        np.testing.assert_allclose(pixels.coverage(), ALPHA, atol=0.003)
    return photo


def display_p3():
    def fixed(*values):
        return struct.pack(f">{len(values)}i", *(round(value * 65536) for value in values))

    colorants = [(0.51512, 0.2412, -0.00105), (0.29198, 0.69225, 0.04189), (0.1571, 0.06657, 0.78407)]
    curve = b"para\0\0\0\0\0\3\0\0" + fixed(2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
    tags = {f"{name}XYZ": b"XYZ \0\0\0\0" + fixed(*xyz) for name, xyz in zip("rgb", colorants, strict=True)}
    tags |= {f"{name}TRC": curve for name in "rgb"}
    table, data = b"", b""
    for name, content in tags.items():
        table += struct.pack(">4sII", name.encode(), 132 + 12 * len(tags) + len(data), len(content))
        data += content
    return (bytes(12) + b"mntrRGB XYZ ").ljust(128, b"\0") + struct.pack(">I", len(tags)) + table + data


@pytest.mark.parametrize("tag", [1, 3, 6, 7])
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
def test_eight_bits_stay_as_stored(studio, suffix, tag):
    photo = assert_reads(studio.save(f"a.{suffix}", studio.encode(LINEAR), {ORIENTATION: tag}), 0.03)
    assert photo.orientation == Orientation.from_exif(tag)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_alpha_is_straight(studio, suffix):
    values = np.dstack([studio.encode(LINEAR), np.round(ALPHA * 255).astype(np.uint8)])
    assert_reads(studio.save(f"a.{suffix}", values), 0.005, alpha=True)


def test_sixteen_bit_png(studio):
    values = np.dstack([studio.encode(LINEAR, 65535)[..., ::-1], (ALPHA * 65535).astype(np.uint16)])
    cv2.imwrite(str(studio.path("a.png")), values)
    assert_reads(studio.path("a.png"), 1e-4, alpha=True)


@pytest.mark.parametrize("tag", range(1, 9))
def test_sixteen_bit_tiff_with_a_profile(studio, tag):
    values, tags = studio.encode(LINEAR @ SRGB_TO_P3.T, 65535), [(ORIENTATION, "H", 1, tag)]
    tifffile.imwrite(studio.path("a.tif"), values, iccprofile=display_p3(), extratags=tags)
    assert_reads(studio.path("a.tif"), 6e-4)


def test_float_and_planar_tiff(studio):
    tifffile.imwrite(studio.path("a.tif"), LINEAR.astype(np.float32), photometric="rgb")
    assert_reads(studio.path("a.tif"), 1e-5)
    planes = np.moveaxis(studio.encode(LINEAR, 65535), 2, 0)
    tifffile.imwrite(studio.path("b.tif"), planes, photometric="rgb", planarconfig="separate")
    with pytest.raises(InputError, match="must be interleaved"):
        decode(open_photo(studio.path("b.tif"), "b"))


def test_profiles(studio):
    assert_reads(studio.save("p3.png", studio.encode(LINEAR @ SRGB_TO_P3.T), icc_profile=display_p3()), 0.006)
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    assert_reads(studio.save("srgb.png", studio.encode(LINEAR), icc_profile=srgb), 0.005)
    assert_reads(studio.save("broken.png", studio.encode(LINEAR), icc_profile=b"nonsense"), 0.005)


@pytest.mark.parametrize(("name", "tag", "levels"), [("a.heic", 1, 255), ("a.HEIC", 6, 65535), ("a.jpg", 8, 255)])
def test_heic(studio, name, tag, levels):
    exif = Image.Exif()
    exif[ORIENTATION] = tag
    values = studio.encode(LINEAR @ SRGB_TO_P3.T, levels)
    options = {"quality": -1, "chroma": 444, "exif": exif.tobytes(), "icc_profile": display_p3()}
    pillow_heif.encode("RGB" if levels == 255 else "RGB;16", (64, 48), values.tobytes(), studio.path(name), **options)
    assert assert_reads(studio.path(name), 0.02).orientation == Orientation.from_exif(tag)


@pytest.mark.parametrize("layer", ["", "ViewLayer.Combined."])
def test_exr_is_premultiplied(studio, layer):
    planes = np.moveaxis(np.dstack([LINEAR * ALPHA[..., None], ALPHA]), 2, 0)
    channels = {layer + name: np.ascontiguousarray(plane, "f") for name, plane in zip("RGBA", planes, strict=True)}
    OpenEXR.File({"type": OpenEXR.scanlineimage}, channels).write(str(studio.path("ä.exr")))
    assert_reads(studio.path("ä.exr"), 1e-5, alpha=True)


def write_dng(path, linear, extra=(), white=16500, balance=(1, 1, 1)):
    """A mosaic of `linear` [48, 64, 3], with 1 at 16500."""
    mosaic = np.take_along_axis(linear, (ROWS % 2 + COLUMNS % 2)[..., None], axis=2)[..., 0]
    xyz_to_srgb = [32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570]
    tags = [
        (ORIENTATION, "H", 1, 6),
        (271, "s", 0, "Maker"),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, 500),
        (50717, "H", 1, white),
        (50721, "2i", 9, [part for value in xyz_to_srgb for part in (value, 10000)]),
        (50728, "2I", 3, [part for value in balance for part in (1, value)]),
    ]
    tifffile.imwrite(path, (500 + 16000 * mosaic).astype(np.uint16), photometric="cfa", extratags=[*tags, *extra])
    return path


def opcodes(tag, *listed):
    data = b"".join(struct.pack(">4I", code, 0x01030000, 0, len(body)) + body for code, body in listed)
    return [(tag, 7, len(data) + 4, struct.pack(">I", len(listed)) + data)]


def test_gain_maps_for_each_site_of_the_mosaic(studio):
    corners = np.array([[[1, 2], [1.5, 3]], [[1, 1], [2, 2]], [[2, 1], [2, 1]]])  # for red, green and blue
    down, across = (ROWS + 0.5) / 48, (COLUMNS + 0.5) / 64
    gains = np.einsum("cij,ihw,jhw->hwc", corners, [1 - down, down], [1 - across, across])
    maps = [
        (9, struct.pack(">10I4dI4f", y, x, 48, 64, 0, 1, 2, 2, 2, 2, 1, 1, 0, 0, 1, *corners[y + x].flat))
        for y, x in np.ndindex(2, 2)
    ]
    assert_reads(write_dng(studio.path("a.dng"), LINEAR / gains, opcodes(51009, (4, bytes(8)), *maps)), 0.01)


def test_gains_that_are_meant_for_the_developed_picture(studio):
    radial = 1 + 0.8 * ((ROWS - 23.5) ** 2 + (COLUMNS - 31.5) ** 2) / (23.5**2 + 31.5**2)
    tint = struct.pack(">10I4dI3f", 0, 0, 48, 64, 0, 3, 1, 1, 1, 1, 0, 0, 0, 0, 3, 2, 1, 1.5)
    extra = opcodes(51022, (3, struct.pack(">7d", 0.8, 0, 0, 0, 0, 0.5, 0.5)), (9, tint))
    assert_reads(write_dng(studio.path("a.dng"), LINEAR / radial[..., None] / [2, 1, 1.5], extra), 0.01)
    with pytest.raises(InputError, match="b.dng: cannot be read"):
        decode(open_photo(write_dng(studio.path("b.dng"), LINEAR, opcodes(51022, (9, tint[:-5]))), "b"))


def test_highlights_are_white_where_the_sensor_saturates_early(studio, monkeypatch):
    class Noted(rawpy.RawPy):
        camera_white_level_per_channel = [16600, 16500, 16600, 16500]  # as a maker's notes give it

    def imread(file):
        (raw := Noted()).open_buffer(file)
        raw.unpack()
        return raw

    monkeypatch.setattr(rawpy, "imread", imread)
    scene = np.where(COLUMNS[..., None] < 32, 1.0, np.array([0.25, 0.5, 0.25]))
    color = decode(open_photo(write_dng(studio.path("a.dng"), scene, white=20000, balance=(2, 1, 2)), "a")).linear()
    np.testing.assert_allclose([color[24, 10], color[24, 50]], [[1] * 3, [0.5] * 3], atol=0.005)


def test_the_content_decides_the_format(studio):
    assert assert_reads(write_dng(studio.path("a.tif"), LINEAR), 0.01).kind == "raw"
    assert_reads(studio.save("b.jpg", studio.encode(LINEAR)).rename(studio.path("b.dng")), 0.03)
    with tifffile.TiffFile(write_dng(studio.path("c.dng"), LINEAR), mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(52546)
    studio.path("d.jpg").write_bytes(b"\xff\x0a" + bytes(40))
    for name in ("c.dng", "d.jpg"):
        with pytest.raises(InputError, match=f"{name}: is a .*JPEG XL"):
            open_photo(studio.path(name), name)


def hlg(linear):
    scene = linear * 0.26496 / 0.5
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), 0.17883 * np.log(abs(12 * scene - 0.28467)) + 0.55991)


@pytest.mark.parametrize("full", [True, False])
def test_png_code_points_override_its_other_chunks(studio, full):
    signal = hlg(LINEAR @ SRGB_TO_P3.T)[..., ::-1]
    data = cv2.imencode(".png", np.uint16((signal if full else (16 + 219 * signal) / 255) * 65535))[1].tobytes()
    chunks = [b"gAMA" + struct.pack(">I", 100000), b"cICP" + bytes([12, 18, 0, full])]
    added = b"".join(struct.pack(">I8sI", 4, chunk, zlib.crc32(chunk)) for chunk in chunks)
    studio.path("a.png").write_bytes(data[:33] + added + data[33:])
    assert not assert_reads(studio.path("a.png"), 0.002).untagged


def test_avif_of_eight_bits_by_its_nclx_box(studio):
    data = studio.save("a.avif", studio.encode(LINEAR @ SRGB_TO_P3.T), subsampling="4:4:4").read_bytes()
    at = data.index(b"nclx") + 4
    studio.path("a.avif").write_bytes(data[:at] + struct.pack(">HH", 12, 13) + data[at + 4 :])
    assert_reads(studio.path("a.avif"), 0.025)


@pytest.mark.skipif("libsvtav1" not in av.codecs_available, reason="needs an AV1 encoder")
def test_hdr_avif_keeps_its_ten_bits(studio):
    linear = np.full((64, 64, 3), (0.5, 0.2, 0.1))

    def encode():
        with av.open(str(studio.path("a.avif")), "w") as file:
            stream = file.add_stream("libsvtav1", 1, {"crf": "1", "preset": "12"})
            codec = stream.codec_context
            codec.width, codec.height, codec.pix_fmt = 64, 64, "yuv420p10le"
            codec.colorspace, codec.color_primaries, codec.color_trc = 1, 1, 18
            frame = av.VideoFrame.from_ndarray(np.uint16(hlg(linear) * 65535), "rgb48le")
            file.mux(stream.encode(frame.reformat(format="yuv420p10le", dst_colorspace="ITU709")) + stream.encode())

    # Run as root, this encoder gives its caller's thread real-time priority for good, which starves all else.
    with ThreadPoolExecutor(1) as aside:
        aside.submit(encode).result()
    pixels = decode(open_photo(studio.path("a.avif"), "a"))
    assert pixels.values.dtype == np.uint16
    np.testing.assert_allclose(pixels.linear(), linear, rtol=0.04)


def test_raw_is_developed_linearly(studio):
    photo = assert_reads(write_dng(studio.path("a.DNG"), LINEAR), 0.01)
    assert photo.orientation == Orientation.from_exif(6)
    assert np.abs(preview(photo, 32).astype(int) - studio.encode(LINEAR[::2, ::2])).mean() < 2


@pytest.mark.parametrize("width", [640, 641])
def test_fast_jpeg_decoding_keeps_the_frame(studio, width):
    values = np.zeros((480, width, 3), np.uint8)
    values[:, 560:] = 255
    small = preview(open_photo(studio.save("a.jpg", values), "a"), 80)
    assert (small[20, :, 0] / 255).mean() == pytest.approx(1 - 560 / width, abs=0.002)


def test_focal_length_survives_resizing(studio):
    tags = {37386: 50.0, 41486: 2540.0, 41488: 2, 40962: 4000, 40963: 3000}  # 100 pixels per millimetre
    assert open_photo(studio.save("a.jpg", studio.encode(LINEAR), tags), "a").exif.focal_per_diagonal == pytest.approx(
        1
    )


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "heic", "exr", "dng"])
def test_files_that_are_not_pictures(studio, suffix):
    studio.path(f"a.{suffix}").write_bytes(b"\0\0\0\x18ftypheic" + bytes(99))
    with pytest.raises(InputError, match=f"a.{suffix}: cannot be read"):
        open_photo(studio.path(f"a.{suffix}"), "a")
