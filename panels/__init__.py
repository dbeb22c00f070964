"""Drawing the sidebar, what it marks in the viewport, and the entry under File > Import."""

import bpy
from bpy.types import Context, Menu

from . import asset, install, overlay, reconstruct, scan

CLASSES = (*reconstruct.CLASSES, *scan.CLASSES, *asset.CLASSES)


def _import_entry(menu: Menu, context: Context) -> None:
    menu.layout.operator("flashscan.open_folder", text="Flash Scan Photos or Result")


def register() -> None:
    overlay.register()
    bpy.types.TOPBAR_MT_file_import.append(_import_entry)


def unregister() -> None:
    bpy.types.TOPBAR_MT_file_import.remove(_import_entry)
    overlay.unregister()
    install.stop_waiting()
