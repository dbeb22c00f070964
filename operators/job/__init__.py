"""From a capture to a scan in the scene."""

from .add_box import AddBox
from .cancel import Cancel
from .check_capture import CheckCapture
from .dismiss import Dismiss
from .frame_preview import FramePreview
from .import_result import ImportResult
from .open_log import OpenLog
from .open_report import OpenReport
from .reconstruct import Reconstruct, TrySample
from .remove_box import RemoveBox
from .resume import Resume
from .stop_and_keep import StopAndKeep
from .toggle_preview import TogglePreview

CLASSES = (
    AddBox,
    Cancel,
    CheckCapture,
    Dismiss,
    FramePreview,
    ImportResult,
    OpenLog,
    OpenReport,
    Reconstruct,
    RemoveBox,
    Resume,
    StopAndKeep,
    TogglePreview,
    TrySample,
)
