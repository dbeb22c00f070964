"""Separating, extracting, lighting, making an asset and exporting."""

from .export import ExportAsset, ExportMesh
from .extract import AddExtractBox, BasisChoice, ExtractObject, RemoveExtractBox
from .make_asset import MakeAsset
from .relight import LookThrough, Relight, UsePanorama
from .separate import SeparateObject
from .set_real_size import SetRealSize

CLASSES = (
    *(BasisChoice, ExtractObject, AddExtractBox, RemoveExtractBox, SeparateObject, SetRealSize),
    *(Relight, LookThrough, UsePanorama),
    *(MakeAsset, ExportAsset, ExportMesh),
)
