"""Extracting, lighting and exporting."""

from .export_asset import ExportAsset
from .export_mesh import ExportMesh
from .extract_box import AddExtractBox, RemoveExtractBox
from .extract_object import BasisChoice, ExtractObject
from .look_through import LookThrough
from .panorama import UsePanorama
from .relight import Relight
from .set_real_size import SetRealSize

CLASSES = (
    *(BasisChoice, ExtractObject, AddExtractBox, RemoveExtractBox, SetRealSize),
    *(Relight, LookThrough, UsePanorama),
    *(ExportAsset, ExportMesh),
)
