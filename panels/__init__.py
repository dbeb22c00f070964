"""Drawing the sidebar, and what it marks in the viewport."""

from . import asset, install, overlay, reconstruct, scan

CLASSES = (*reconstruct.CLASSES, *scan.CLASSES, *asset.CLASSES)


def register() -> None:
    overlay.register()


def unregister() -> None:
    overlay.unregister()
    install.stop_waiting()
