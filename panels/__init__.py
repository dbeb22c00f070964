"""Drawing the sidebar."""

from . import asset, reconstruct, scan

CLASSES = (*reconstruct.CLASSES, *scan.CLASSES, *asset.CLASSES)
