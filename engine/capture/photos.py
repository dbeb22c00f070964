"""Picture files of every format, as linear colour in the orientation that they are stored in."""

from __future__ import annotations

import io
import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageCms, UnidentifiedImageError

from ..errors import InputError, Limits
from . import color
from .exif import Exif, read_exif
from .memory import is_out_of_memory, require_room, too_large
from .orientation import Orientation
from .text import check_file
from .tiff import decode_deep, decode_tiff, is_deep_tiff, open_tiff

RAW_SUFFIXES: tuple[str, ...] = (".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".srf", ".sr2", ".raf", ".orf")
RAW_SUFFIXES += (".rw2", ".pef", ".srw", ".3fr", ".iiq", ".rwl", ".erf", ".mrw")
# Of several files with one stem, the first in this order stands for the photo.
PHOTO_SUFFIXES: tuple[str, ...] = (".exr", ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".heic", ".heif")
PHOTO_SUFFIXES += (".hif", ".avif", ".webp", ".bmp", *RAW_SUFFIXES)
# Pillow goes by content, and would hand PostScript named .jpg to Ghostscript.
_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP", "HEIF", "AVIF")

# Pillow's own limit would refuse a phone's 200-megapixel photos.
Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS and max(Image.MAX_IMAGE_PIXELS, Limits.PHOTO_MEGAPIXELS.most * 10**6)
warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)


@dataclass(frozen=True, eq=False)
class Photo:
    path: Path
    name: str  # its path inside the capture, with forward slashes
    size: tuple[int, int]  # width and height as stored
    orientation: Orientation = Orientation()
    exif: Exif = Exif()
    has_alpha: bool = False

    @property
    def camera_key(self) -> str:
        return f"{self.exif.camera} {self.size[0]}x{self.size[1]}".strip()


@dataclass(eq=False)
class Pixels:
    """A decoded file, before any interpretation."""

    values: np.ndarray  # [H, W, 1 or 3] uint8, uint16 or float
    alpha: np.ndarray | None = None  # [H, W], of the same type
    space: color.ColorSpace = color.SRGB

    def linear(self) -> np.ndarray:
        """[H, W, 3] float32 in 0..1, not multiplied by alpha."""
        return self.space.linear(self.rgb())

    def rgb(self) -> np.ndarray:
        if self.values.shape[2] == 1:
            return np.repeat(self.values, 3, axis=2)
        return np.ascontiguousarray(self.values)

    def coverage(self) -> np.ndarray | None:
        """[H, W] float32. None if opaque throughout, as editors often save plain photos."""
        if self.alpha is None:
            return None
        alpha = unit_range(self.alpha)
        return alpha if alpha.min() < 0.99 else None


def unit_range(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "u":
        return np.divide(values, np.iinfo(values.dtype).max, dtype=np.float32)
    return np.clip(np.nan_to_num(values.astype(np.float32)), 0, 1)


def resize(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if picture.shape[1::-1] == size:
        return picture
    shrinking = size[0] <= picture.shape[1] and size[1] <= picture.shape[0]
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA if shrinking else cv2.INTER_LINEAR)


def scaled(size: tuple[int, int], scale: float) -> tuple[int, int]:
    """Never larger than `size`."""
    width, height = (max(1, int(side * min(scale, 1.0) + 1e-6)) for side in size)
    return width, height


def open_photo(path: Path, name: str) -> Photo:
    """Reads the header only, except of a raw file."""
    check_file(path, Limits.PHOTO_MEGABYTES)
    with _explained(path):
        photo = _read_header(path, name)
        if not all(isinstance(side, int) and side > 0 for side in photo.size):
            raise ValueError("its size is missing")
    Limits.PHOTO_MEGAPIXELS.check(path, math.prod(photo.size) / 1e6)
    return photo


def decode(photo: Photo, at_least: tuple[int, int] | None = None) -> Pixels:
    """The whole frame. Formats that decode faster at a fraction of their size do so, down to `at_least`."""
    with _explained(photo.path):
        if photo.path.suffix.lower() in RAW_SUFFIXES:
            from .raw import develop_raw

            half = at_least is not None and 2 * at_least[0] <= photo.size[0]
            require_room(photo.path, scaled(photo.size, 0.5 if half else 1))
            return Pixels(develop_raw(photo.path, half), space=color.from_gamma(1.0))
        if photo.path.suffix.lower() == ".exr":
            from .exr import decode_exr

            require_room(photo.path, photo.size)
            values, alpha, space = decode_exr(photo.path)
            return Pixels(_straight(values, alpha), alpha, space)
        if is_deep_tiff(photo.path):
            require_room(photo.path, photo.size)
            values, space, premultiplied = decode_tiff(photo.path)
            values, alpha = _split(values)
            return Pixels(_straight(values, alpha) if premultiplied else values, alpha, space)
        with _open(photo.path) as image:
            return _decode_image(image, photo, at_least)


def preview(photo: Photo, longest_side: int) -> np.ndarray:
    """[h, w, 3] uint8 sRGB on black, as stored."""
    size = scaled(photo.size, longest_side / max(photo.size))
    pixels = decode(photo, size)
    alpha = pixels.coverage()
    if alpha is None and pixels.space is color.SRGB and pixels.values.dtype == np.uint8:
        return np.array(resize(pixels.rgb(), size))
    return color.to_srgb8(resize(pixels.linear() if alpha is None else pixels.linear() * alpha[..., None], size))


_DECODED_UPRIGHT = ("TIFF", "HEIF")
_ORIENTATION = ExifTags.Base.Orientation
_FAULTS = (OSError, ValueError, SyntaxError, EOFError, RuntimeError, LookupError, TypeError, struct.error, cv2.error)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except Image.DecompressionBombError:
        Limits.PHOTO_MEGAPIXELS.check(path, math.inf)
    except (*_FAULTS, MemoryError, ImageCms.PyCMSError) as error:
        if is_out_of_memory(error):
            raise too_large(path) from error
        reason = "damaged, or not a picture" if isinstance(error, UnidentifiedImageError) else str(error).strip()
        raise InputError(path, f"cannot be read ({reason})", "Copy or export it again, or remove it.") from error


def _read_header(path: Path, name: str) -> Photo:
    if path.suffix.lower() in RAW_SUFFIXES:
        from .raw import open_raw

        return Photo(path, name, *open_raw(path))
    if path.suffix.lower() == ".exr":
        from .exr import open_exr

        size, has_alpha = open_exr(path)
        return Photo(path, name, size, has_alpha=has_alpha)
    if is_deep_tiff(path):
        return Photo(path, name, *open_tiff(path))
    with _open(path) as image:
        orientation = _orientation(image)
        size = orientation.swap(image.size) if image.format in _DECODED_UPRIGHT else image.size
        photo = Photo(path, name, size, orientation, has_alpha=image.has_transparency_data)
        with suppress(*_FAULTS):  # damaged metadata does not spoil a photo
            photo = replace(photo, exif=read_exif(_tags(image), size))
        return photo


def _open(path: Path) -> Image.Image:
    with path.open("rb") as file:
        is_heif = file.read(8)[4:] == b"ftyp"  # by content: phones and chat programs rename them to .jpg
    if is_heif:
        import pillow_heif

        pillow_heif.register_heif_opener()
    Image.init()
    return Image.open(path, formats=[name for name in _FORMATS if name in Image.OPEN])


def _tags(image: Image.Image) -> Image.Exif:
    # Pillow's PNG reader would decode the whole picture to look for tags behind it.
    return Image.Image.getexif(image)


def _orientation(image: Image.Image) -> Orientation:
    with suppress(*_FAULTS):
        return Orientation.from_exif(image.info.get("original_orientation") or _tags(image).get(_ORIENTATION))
    return Orientation()


def _decode_image(image: Image.Image, photo: Photo, at_least: tuple[int, int] | None) -> Pixels:
    space = _color_space(image, photo)
    upright = image.format in _DECODED_UPRIGHT
    if at_least and image.format in ("JPEG", "MPO"):
        _draft(image, at_least)
    require_room(photo.path, image.size)
    values = _deep_values(image, photo.path)
    if values is None:
        if space is None:
            image = _to_srgb(image)
        mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
        values = np.asarray(image if image.mode == mode else image.convert(mode))
    return Pixels(*_split(photo.orientation.stored(values) if upright else values), space or color.SRGB)


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Colour and alpha from any number of channels."""
    values = np.atleast_3d(values)
    alpha = values[..., -1] if values.shape[2] in (2, 4) else None
    return values[..., : 3 if values.shape[2] >= 3 else 1], alpha


def _draft(image: Image.Image, at_least: tuple[int, int]) -> None:
    """JPEG decodes at 1/2, 1/4 or 1/8 size. A factor that left a remainder would stretch the frame."""
    for factor in (8, 4, 2):
        if all(
            side % factor == 0 and side // factor >= least for side, least in zip(image.size, at_least, strict=True)
        ):
            image.draft(None, (image.width // factor, image.height // factor))
            return


def _deep_values(image: Image.Image, path: Path) -> np.ndarray | None:
    """The samples of a file with more than 8 bits, which Pillow would cut to 8."""
    if image.format == "HEIF" and image.info.get("bit_depth", 8) > 8:
        import pillow_heif

        return np.array(pillow_heif.open_heif(path, convert_hdr_to_8bit=False))
    if image.format == "PNG":
        with path.open("rb") as file:
            if file.read(25)[24] > 8:
                return decode_deep(path)
    return None


def _straight(premultiplied: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    if alpha is None:
        return premultiplied
    values = premultiplied / np.maximum(unit_range(alpha), 1e-6)[..., None]
    return values if premultiplied.dtype.kind == "f" else np.minimum(values + 0.5, 65535).astype(np.uint16)


def _color_space(image: Image.Image, photo: Photo) -> color.ColorSpace | None:
    """None for a profile that only full colour management can read."""
    info = image.info
    if info.get("icc_profile"):
        return color.from_icc(bytes(info["icc_profile"]))
    if nclx := info.get("nclx_profile"):
        return color.from_code_points(nclx["color_primaries"], nclx["transfer_characteristics"])
    if photo.exif.adobe_rgb:
        return color.from_gamma(563 / 256, color.ADOBE_RGB)
    if info.get("gamma") and "srgb" not in info and abs(info["gamma"] - 1 / 2.2) > 0.01:  # 1/2.2 stands for sRGB
        return color.from_gamma(1 / info["gamma"])
    return color.SRGB


def _to_srgb(image: Image.Image) -> Image.Image:
    """A profile that is damaged, or does not fit the picture, is ignored, as viewers do."""
    mode = "RGBA" if image.mode == "RGBA" else "RGB"
    with suppress(ImageCms.PyCMSError):
        profile, intent = io.BytesIO(image.info["icc_profile"]), ImageCms.Intent.RELATIVE_COLORIMETRIC
        return ImageCms.profileToProfile(image, profile, ImageCms.createProfile("sRGB"), intent, mode) or image
    return image
