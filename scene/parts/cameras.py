"""The photos' cameras, the photos behind them, and the flash that sat beside their lens."""

from pathlib import Path, PureWindowsPath

import bpy
import numpy as np
from bpy.types import Camera, CameraBackgroundImage, Image, Object, Scene
from mathutils import Matrix

from ...engine.formats.errors import InputError
from ...engine.formats.files import refuse_link
from ...engine.formats.result import PhotoCamera, Result, photo_file, read_cameras
from ..scans import PART

_SENSOR_WIDTH = 36.0  # millimetres; only its ratio to the focal length matters
_FRAME = "flashscan_frame"  # a camera's custom property: width, height, and a pixel's height over its width
_PHOTO = "flashscan_photo"  # a custom property of a camera, and of its photo once loaded: which frame it is


def new_camera(photo: PhotoCamera, result: Result) -> Object:
    name = PureWindowsPath(photo.file_path).stem or "Photo"  # takes either kind of separator
    pixel_aspect = photo.fl_x / photo.fl_y
    distance = max(float(np.linalg.norm(photo.transform_matrix[:3, 3] - result.origin)), result.unit)

    camera = bpy.data.cameras.new(name)
    camera.sensor_fit, camera.sensor_width = "HORIZONTAL", _SENSOR_WIDTH
    camera.lens = photo.fl_x / photo.w * _SENSOR_WIDTH
    # Shifts move the frame, not the principal point, and both count in frame widths.
    camera.shift_x = (photo.w / 2 - photo.cx) / photo.w
    camera.shift_y = (photo.cy - photo.h / 2) * pixel_aspect / photo.w
    camera.clip_start, camera.clip_end = distance / 100, distance * 100
    camera.display_size = result.unit / 5
    camera[_FRAME] = (float(photo.w), float(photo.h), pixel_aspect)
    camera[_PHOTO] = _identity(photo)

    obj = bpy.data.objects.new(name, camera)
    obj.matrix_world = Matrix(photo.transform_matrix.tolist())
    return obj


def new_flash(name: str, result: Result, camera: Object | None) -> Object:
    light = bpy.data.lights.new(name, "POINT")
    light.energy = result.flash_watts
    light.shadow_soft_size = 0.0
    obj = bpy.data.objects.new(name, light)
    obj[PART] = "flash"
    right, down, forward = result.light_position
    obj.parent, obj.location = camera, (right, -down, -forward)
    return obj


def use_camera(scene: Scene, camera: Object, flashes: list[Object]) -> None:
    """Set the scene up to render what this camera's photo shows."""
    scene.camera = camera
    for flash in flashes:
        flash.parent, flash.matrix_parent_inverse = camera, Matrix()
    if _FRAME in camera.data:
        width, height, pixel_aspect = camera.data[_FRAME]
        scene.render.resolution_x, scene.render.resolution_y = round(width), round(height)
        scene.render.pixel_aspect_x, scene.render.pixel_aspect_y = max(1, 1 / pixel_aspect), max(1, pixel_aspect)


def show_photo(camera: Object, folder: Path, depth: str, opacity: float) -> None:
    """`depth` is "BACK", "FRONT" or "NONE". The photo is packed when first shown, if the result folder has it."""
    background = photo_background(camera.data)
    if background is None and depth != "NONE" and (image := _load_photo(camera.data, folder)):
        background = camera.data.background_images.new()
        background.image, background.frame_method = image, "STRETCH"
    if background is not None:
        background.show_background_image = depth != "NONE"
        if depth != "NONE":
            camera.data.show_background_images = True
            background.display_depth, background.alpha = depth, opacity


def photo_background(camera: Camera) -> CameraBackgroundImage | None:
    return next((entry for entry in camera.background_images if entry.image and _PHOTO in entry.image), None)


def belong_to(cameras: list[Object], photos: list[PhotoCamera]) -> bool:
    """Whether those of them that were imported are all among these photos'."""
    return {camera.data[_PHOTO] for camera in cameras if _PHOTO in camera.data} <= set(map(_identity, photos))


def _identity(photo: PhotoCamera) -> str:
    """With the pose, since the folder may since have been filled by another run."""
    return f"{photo.file_path!a} {photo.w} {photo.h} {photo.transform_matrix[:3, 3].tolist()}"


def _load_photo(camera: Camera, folder: Path) -> Image | None:
    try:
        index = [_identity(photo) for photo in read_cameras(folder)].index(camera.get(_PHOTO))
        path = folder / photo_file(index)
        for step in (path.parent, path):  # A link could bring any of the user's files into a shared .blend file.
            refuse_link(step)
        image = bpy.data.images.load(str(path))
    except (InputError, OSError, RuntimeError, ValueError):
        return None
    if image.size[:] != tuple(camera[_FRAME])[:2]:
        bpy.data.images.remove(image)
        return None
    image.name, image[_PHOTO] = f"{camera.name} Photo", camera[_PHOTO]
    image.pack()
    return image
