"""From a capture to a scan in the scene."""

from .add_subject_box import AddSubjectBox
from .cancel import Cancel
from .check_capture import CheckCapture
from .dismiss import Dismiss
from .frame_preview import FramePreview
from .import_result import ImportResult
from .open_log import OpenLog
from .open_report import OpenReport
from .reconstruct import Reconstruct, TrySample
from .remove_subject_box import RemoveSubjectBox
from .resume import Resume
from .stop_and_keep import StopAndKeep
from .toggle_preview import TogglePreview

CLASSES = (
    AddSubjectBox,
    Cancel,
    CheckCapture,
    Dismiss,
    FramePreview,
    ImportResult,
    OpenLog,
    OpenReport,
    Reconstruct,
    RemoveSubjectBox,
    Resume,
    StopAndKeep,
    TogglePreview,
    TrySample,
)
