"""Extracting, lighting and exporting."""

from .export import ExportAsset, ExportMesh
from .extract import AddExtractBox, BasisChoice, ExtractObject, RemoveExtractBox
from .relight import LookThrough, Relight, UsePanorama
from .separate import SeparateObject
from .set_real_size import SetRealSize

CLASSES = (
    *(BasisChoice, ExtractObject, AddExtractBox, RemoveExtractBox, SeparateObject, SetRealSize),
    *(Relight, LookThrough, UsePanorama),
    *(ExportAsset, ExportMesh),
)
