"""From a capture to a scan in the scene."""

from .cancel import Cancel
from .check_capture import CheckCapture
from .dismiss import Dismiss
from .import_result import ImportResult
from .open_report import OpenReport
from .reconstruct import Reconstruct, TrySample
from .resume import Resume

CLASSES = (Cancel, CheckCapture, Dismiss, ImportResult, OpenReport, Reconstruct, Resume, TrySample)
