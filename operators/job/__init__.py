"""From a capture to a scan in the scene."""

from .check_capture import CheckCapture
from .import_result import ImportResult
from .notice import Dismiss, OpenLog
from .preview import FramePreview, TogglePreview
from .reconstruct import Reconstruct, Resume, TrySample
from .stop import Cancel, StopAndKeep
from .subject_box import AddSubjectBox, RemoveSubjectBox
from .windows import OpenReport

CLASSES = (
    *(CheckCapture, AddSubjectBox, RemoveSubjectBox),
    *(Reconstruct, TrySample, Resume, Cancel, StopAndKeep, FramePreview, TogglePreview),
    *(ImportResult, OpenReport, OpenLog, Dismiss),
)
