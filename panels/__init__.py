"""Drawing the sidebar."""

from .reconstruct import MainPanel, OptionsPanel
from .scan import ScanPanel

CLASSES = (MainPanel, OptionsPanel, ScanPanel)
