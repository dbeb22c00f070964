"""Installing and testing the engine."""

from .doctor import Doctor
from .install_engine import InstallEngine

CLASSES = (Doctor, InstallEngine)
