import struct

import cv2
import numpy as np
import OpenEXR
import pillow_heif
import pytest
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


def test_raw_is_developed_linearly(studio):
    mosaic = np.take_along_axis(LINEAR, (ROWS % 2 + COLUMNS % 2)[..., None], axis=2)[..., 0]
    xyz_to_srgb = [32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570]
    tags = [
        (ORIENTATION, "H", 1, 6),
        (271, "s", 0, "Maker"),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, 500),
        (50717, "H", 1, 16500),
        (50721, "2i", 9, [part for value in xyz_to_srgb for part in (value, 10000)]),
        (50728, "2I", 3, [1] * 6),
    ]
    tifffile.imwrite(studio.path("a.DNG"), (500 + 16000 * mosaic).astype(np.uint16), photometric="cfa", extratags=tags)
    photo = assert_reads(studio.path("a.DNG"), 0.01)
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
