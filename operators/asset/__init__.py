"""Extracting, lighting and exporting."""

from .export_mesh import ExportMesh
from .look_through import LookThrough

CLASSES = (ExportMesh, LookThrough)
