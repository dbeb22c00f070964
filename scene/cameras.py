"""The photos' cameras, and the flash that sat beside their lens."""

from __future__ import annotations

from pathlib import PureWindowsPath

import bpy
import numpy as np
from bpy.types import Object, Scene
from mathutils import Matrix

from ..engine.result import PhotoCamera, Result
from .scans import PART

_SENSOR_WIDTH = 36.0  # millimetres; only its ratio to the focal length matters
_FRAME = "flashscan_frame"  # a camera's custom property: width, height, and a pixel's height over its width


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
        flash.parent = camera
    if _FRAME in camera.data:
        width, height, pixel_aspect = camera.data[_FRAME]
        scene.render.resolution_x, scene.render.resolution_y = round(width), round(height)
        scene.render.pixel_aspect_x, scene.render.pixel_aspect_y = max(1, 1 / pixel_aspect), max(1, pixel_aspect)
