"""The add-on's verbs, one in each file."""

from .cancel import Cancel
from .check_capture import CheckCapture
from .dismiss import Dismiss
from .doctor import Doctor
from .export_mesh import ExportMesh
from .import_result import ImportResult
from .install_engine import InstallEngine
from .look_through import LookThrough
from .open_report import OpenReport
from .reconstruct import Reconstruct, TrySample
from .resume import Resume

CLASSES = (
    Cancel,
    CheckCapture,
    Dismiss,
    ExportMesh,
    ImportResult,
    InstallEngine,
    LookThrough,
    OpenReport,
    Reconstruct,
    Resume,
    Doctor,
    TrySample,
)
