"""From a capture to a scan in the scene."""

from .check_capture import CheckCapture
from .import_result import ImportResult, RelinkResult
from .notice import Dismiss, OpenLog
from .open_folder import DroppedFile, OpenFolder
from .open_guide import OpenGuide
from .preview import FramePreview, TogglePreview
from .rebuild import RebuildScan
from .reconstruct import Reconstruct, Resume, StartReview, TrySample
from .review import CloseReview, LeaveOutPhoto, MarkSubject, UndoClick
from .stop import Cancel, StopAndKeep
from .subject_box import AddSubjectBox, RemoveSubjectBox
from .windows import OpenReport

CLASSES = (
    *(CheckCapture, AddSubjectBox, RemoveSubjectBox),
    *(StartReview, MarkSubject, UndoClick, LeaveOutPhoto, CloseReview),
    *(Reconstruct, TrySample, Resume, RebuildScan, Cancel, StopAndKeep, FramePreview, TogglePreview),
    *(ImportResult, RelinkResult, OpenFolder, DroppedFile),
    *(OpenGuide, OpenReport, OpenLog, Dismiss),
)
