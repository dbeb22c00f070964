"""What the add-on stores in a .blend file."""

from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import bpy
from bpy import props

from ..engine.formats.settings import PRESETS, Settings
from . import handlers, scans
from .asset.lighting import Lighting
from .blender.viewports import redraw
from .editing import assigning, upgrading
from .materials.principled import editable_sockets
from .preferences import absolute_path
from .preview.review.stage import ReviewProperties

_PHOTO_SUFFIXES = {*bpy.path.extensions_image, ".heic", ".heif", ".dng", ".cr2", ".cr3", ".nef", ".arw", ".raf"}
_ACRONYMS = {"cpu": "CPU", "cuda": "CUDA"}
# What the panel says in place of 0, and the number to start from where the quality has none.
AUTOMATIC = dict.fromkeys(("faces", "steps", "texture_size", "focal_length"), "Automatic")
AUTOMATIC |= {"holdout": "None", "threads": "All"}
_USUAL = {"focal_length": 26, "holdout": 8, "threads": 4}
_RELATIVE_PATHS = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()


def switch_name(setting: str) -> str:
    """The check box of a setting that may be left out."""
    return f"use_{setting}"


def automatic_name(setting: str) -> str:
    """The check box of a setting whose 0 leaves it to the engine."""
    return f"auto_{setting}"


def _setting_properties(setting: Field[Any]) -> dict[str, Any]:
    about = setting.metadata
    common = {"name": about["label"], "description": about["help"], "options": set()}
    if "parts" in about:
        numbers = props.FloatVectorProperty(size=len(about["parts"]), **common)
        return {switch_name(setting.name): props.BoolProperty(**common), setting.name: numbers}
    if "choices" in about:
        items = [(value, _ACRONYMS.get(value, value.title()), help) for value, help in about["choices"].items()]
        return {setting.name: props.EnumProperty(items=items, default=setting.default, **common)}
    if isinstance(setting.default, bool):
        return {setting.name: props.BoolProperty(default=setting.default, **common)}
    if "file" in about:
        return {setting.name: props.StringProperty(subtype="FILE_PATH", **common | {"options": _RELATIVE_PATHS})}
    number = props.FloatProperty if isinstance(setting.default, float) else props.IntProperty
    found = {setting.name: number(default=setting.default, min=about["low"], max=about["high"], **common)}
    return found | ({automatic_name(setting.name): _automatic(setting)} if setting.name in AUTOMATIC else {})


def _automatic(setting: Field[Any]) -> Any:
    """A check box for the value 0."""
    name = setting.name

    def put(chosen: "SceneProperties", automatic: bool) -> None:
        usual = _USUAL.get(name) or getattr(PRESETS[chosen.preset], name)
        setattr(chosen, name, 0 if automatic else getattr(chosen, name) or usual)

    about = f"{setting.metadata['help'].partition(';')[0]}. Untick to give a number"
    return props.BoolProperty(
        name=AUTOMATIC[name], description=about, options=set(), get=lambda chosen: not getattr(chosen, name), set=put
    )


def _capture_changed(self: "SceneProperties", context: bpy.types.Context) -> None:
    bpy.ops.flashscan.check_capture()


class SceneProperties(bpy.types.PropertyGroup):
    """`scene.flashscan`: the capture, and one property for each field of `Settings`."""

    capture: props.StringProperty(  # type: ignore[valid-type]
        name="Capture",
        description="A folder of flash photos, any photo in it, a zip file of it, or a video",
        subtype="FILE_PATH",
        options=_RELATIVE_PATHS,
        update=_capture_changed,
    )

    def capture_path(self) -> Path | None:
        if not self.capture:
            return None
        path = absolute_path(self.capture)
        return path.parent if path.suffix.lower() in _PHOTO_SUFFIXES and path.is_file() else path

    def settings(self) -> Settings:
        chosen = [setting for setting in fields(Settings) if getattr(self, switch_name(setting.name), True)]
        return Settings(**{setting.name: self._value(setting) for setting in chosen})

    def _value(self, setting: Field[Any]) -> Any:
        value = getattr(self, setting.name)
        return str(absolute_path(value)) if "file" in setting.metadata and value else value


for _setting in fields(Settings):
    SceneProperties.__annotations__.update(_setting_properties(_setting))


def _slider(name: str) -> Any:
    def socket(entry: "BasisProperties") -> bpy.types.NodeSocket | None:
        found = editable_sockets(entry.material).get(name) if entry.material else None
        return found if found is not None and found.type == "VALUE" else None

    def get(entry: "BasisProperties") -> float:
        return found.default_value if (found := socket(entry)) else 0.0

    def put(entry: "BasisProperties", value: float) -> None:
        if found := socket(entry):
            found.default_value = value

    about = "The highest value on this material, which its finish map multiplies"
    return props.FloatProperty(name=name, description=about, min=0, max=1, options=set(), get=get, set=put)


class BasisProperties(bpy.types.PropertyGroup):
    """An entry of `collection.flashscan.bases`. The values are those to reset to; the material has the present ones."""

    material: props.PointerProperty(type=bpy.types.Material, description="The material of this row")  # type: ignore[valid-type]
    base_color: props.FloatVectorProperty(description="As fitted", size=4, default=(0.8, 0.8, 0.8, 1.0))  # type: ignore[valid-type]
    roughness: props.FloatProperty(description="As fitted", default=0.5)  # type: ignore[valid-type]
    metallic: props.FloatProperty(description="As fitted")  # type: ignore[valid-type]
    pattern: props.PointerProperty(type=bpy.types.Image, description="As fitted")  # type: ignore[valid-type]
    finish: props.PointerProperty(type=bpy.types.Image, description="As fitted")  # type: ignore[valid-type]
    pattern_ground: props.FloatVectorProperty(description="The pattern's typical texel", default=(1.0, 1.0, 1.0))  # type: ignore[valid-type]
    finish_ground: props.FloatVectorProperty(description="The finish's typical texel", default=(1.0, 1.0, 1.0))  # type: ignore[valid-type]
    merged_into: props.IntProperty(description="The material that took this one over, or -1", default=-1)  # type: ignore[valid-type]
    # The material's present values, for the panel: a Math node's own field would slide from −10000 to 10000.
    roughness_slider: _slider("Roughness")  # type: ignore[valid-type]
    metallic_slider: _slider("Metallic")  # type: ignore[valid-type]

    def is_listed(self) -> bool:
        return self.material is not None and self.merged_into < 0


def _show(self: "ScanProperties", surfels: int) -> None:
    scan = self.id_data
    if scans.refusal(scan):
        return
    if surfels:  # The user may have reassigned faces with Blender's own tools.
        upgrading.catch_up(scan)
        assigning.follow_meshes(scan)
    scans.show_surfels(scan, bool(surfels))


def _show_cameras(self: "ScanProperties", shown: bool) -> None:
    if not scans.refusal(self.id_data):
        scans.show_cameras(self.id_data, shown)


def _basis_chosen(self: "ScanProperties", context: bpy.types.Context) -> None:
    """Turn the material editor to it, where the active object has it."""
    obj, material = context.view_layer.objects.active, scans.active_basis(self.id_data)
    if obj is not None and material is not None and not scans.refusal(self.id_data):
        slots = [slot.material for slot in obj.material_slots]
        if material in slots:
            obj.active_material_index = slots.index(material)
    for area in context.screen.areas if context.screen else ():
        area.tag_redraw()


class ScanProperties(bpy.types.PropertyGroup):
    """`collection.flashscan`: where an imported result came from, and its bases."""

    version: props.IntProperty(description="The format of this scan's data; 0 in other collections")  # type: ignore[valid-type]
    uid: props.StringProperty(description="By which extracted objects know this scan")  # type: ignore[valid-type]
    folder: props.StringProperty(description="The result folder")  # type: ignore[valid-type]
    capture: props.StringProperty(description="Where the photos were")  # type: ignore[valid-type]
    verdict: props.StringProperty(description="How well the scan explains its photos")  # type: ignore[valid-type]
    warnings: props.StringProperty(description="The report's warnings, one on each line")  # type: ignore[valid-type]
    bases: props.CollectionProperty(type=BasisProperties, name="Materials", description="The scan's materials")  # type: ignore[valid-type]
    fitted_count: props.IntProperty(description="How many of the materials were fitted; added ones follow")  # type: ignore[valid-type]
    active_index: props.IntProperty(  # type: ignore[valid-type]
        name="Material",
        description="A material of the scan, with its share of the surface",
        min=0,
        options=set(),
        update=_basis_chosen,
    )
    view: props.EnumProperty(  # type: ignore[valid-type]
        name="View",
        description="How the viewport marks the highlighted material. Renders and exports stay as they are",
        items=[
            ("ALL", "All", "Show every material as it is"),
            ("ISOLATE", "Isolate", "Gray out all but the highlighted material"),
            ("WEIGHTS", "Weights", "Show the highlighted material's weight, from blue for none to red for all"),
        ],
        options=set(),
    )
    show: props.EnumProperty(  # type: ignore[valid-type]
        name="Show",
        description="What the viewport and renders show",
        items=[
            ("MESHES", "Meshes", "The finished meshes"),
            ("SURFELS", "Surfels", "The small patches that were fitted to the photos, with the same materials"),
        ],
        options=set(),
        get=lambda self: int(scans.shows_surfels(self.id_data)),
        set=_show,
    )
    show_confidence: props.BoolProperty(  # type: ignore[valid-type]
        name="Confidence",
        description="Paint over the meshes where the photos confirm their shape, and where it is a guess",
        options=set(),
        update=lambda self, context: redraw(context, "WINDOW"),
    )
    show_cameras: props.BoolProperty(  # type: ignore[valid-type]
        name="Cameras",
        description="Show where the photos were taken. Off also puts out the flash, and keeps both out of exports",
        options=set(),
        get=lambda self: scans.shows_cameras(self.id_data),
        set=_show_cameras,
    )


def register() -> None:
    bpy.types.Scene.flashscan = props.PointerProperty(type=SceneProperties)
    bpy.types.Scene.flashscan_lighting = props.PointerProperty(type=Lighting)
    bpy.types.Collection.flashscan = props.PointerProperty(type=ScanProperties)
    bpy.types.WindowManager.flashscan_review = props.PointerProperty(type=ReviewProperties)
    handlers.register()


def unregister() -> None:
    handlers.unregister()
    del bpy.types.Scene.flashscan
    del bpy.types.Scene.flashscan_lighting
    del bpy.types.Collection.flashscan
    del bpy.types.WindowManager.flashscan_review
