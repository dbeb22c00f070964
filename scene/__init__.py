"""Blender data: properties, materials, surfels, meshes, cameras and the flash."""

from .asset.lighting import BorrowedLight, Lighting
from .preferences import Preferences
from .preview.review.stage import ReviewProperties
from .properties import BasisProperties, ScanProperties, SceneProperties

CLASSES = (Preferences, SceneProperties, BasisProperties, ScanProperties, BorrowedLight, Lighting, ReviewProperties)
