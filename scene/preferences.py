"""The add-on's preferences and its own folders."""

import os
from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty

ADDON = __package__.rpartition(".")[0]


class Preferences(bpy.types.AddonPreferences):
    bl_idname = ADDON

    python: StringProperty(  # type: ignore[valid-type]
        name="Own Python",
        description="A Python that has the engine's packages, for example with CUDA. Empty uses the installed engine",
        subtype="FILE_PATH",
    )
    use_card: BoolProperty(  # type: ignore[valid-type]
        name="Use Graphics Card",
        description="Let Install Engine set up an NVIDIA card, if there is one. The download is several times as large",
        default=True,
    )
    segmenter: StringProperty(  # type: ignore[valid-type]
        name="Segmenter Folder",
        description="Install Engine copies model.safetensors of SAM 2.1 Hiera Tiny from here. Empty downloads it",
        subtype="DIR_PATH",
    )
    results: StringProperty(  # type: ignore[valid-type]
        name="Results Folder",
        description="Each run gets a new folder in here. Empty uses “Flash Scan” in your home folder",
        subtype="DIR_PATH",
    )

    def draw(self, context: bpy.types.Context) -> None:
        self.layout.use_property_split = True
        self.layout.prop(self, "results", placeholder=str(self.results_folder()))
        self.layout.prop(self, "python", placeholder="None: use the installed engine")
        self.layout.prop(self, "segmenter", placeholder="None: download it from Hugging Face")
        self.layout.prop(self, "use_card")
        self.layout.operator("flashscan.remove_engine", icon="TRASH")
        self.layout.label(text="Flash Scan is in the 3D Viewport's sidebar (N).", icon="INFO")

    def own_python(self) -> Path | None:
        """An environment's folder stands for its interpreter."""
        if not self.python:
            return None
        path = absolute_path(self.python)
        inside = (path / name for name in ("bin/python", "Scripts/python.exe", "python.exe"))
        return next(filter(os.path.isfile, inside), path)

    def results_folder(self) -> Path:
        # Not in the extension's user folder, which uninstalling deletes.
        return absolute_path(self.results) if self.results else Path.home() / "Flash Scan"


def preferences() -> Preferences:
    return bpy.context.preferences.addons[ADDON].preferences


def user_folder() -> Path:
    return Path(bpy.utils.extension_path_user(ADDON, create=True))


def absolute_path(text: str) -> Path:
    """Links are kept: a venv's Python is a link that must not be followed."""
    return Path(os.path.abspath(os.path.expanduser(bpy.path.abspath(text))))
