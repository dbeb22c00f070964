"""Installing, testing and removing the engine."""

from .doctor import Doctor
from .install import InstallEngine, RemoveEngine

CLASSES = (Doctor, InstallEngine, RemoveEngine)
