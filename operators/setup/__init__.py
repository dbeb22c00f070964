"""Installing, testing and removing the engine."""

from .doctor import Doctor
from .install_engine import InstallEngine
from .remove_engine import RemoveEngine

CLASSES = (Doctor, InstallEngine, RemoveEngine)
