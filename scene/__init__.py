"""Blender data: properties, materials, surfels, meshes, cameras and the flash."""

from .preferences import Preferences
from .properties import ScanProperties, SceneProperties

CLASSES = (Preferences, SceneProperties, ScanProperties)
