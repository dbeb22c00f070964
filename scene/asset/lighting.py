"""Lighting a scan in other ways. The user's world, lights and settings are put aside, and come back on request."""

import json
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, FloatProperty, PointerProperty, StringProperty
from bpy.types import Collection, Context, Object, PropertyGroup, Scene, SpaceView3D, World
from mathutils import Vector

from .. import scans
from ..blender.names import give_name
from ..blender.objects import adopt, bounds, world_matrix
from ..parts.cameras import show_photo, use_camera
from .panoramas import default_panorama, panorama, set_panorama

LAMP = "lamp"  # the `scans.PART` of the movable light
MODES = [
    ("SCENE", "Scene", "Bring back your own world, lights, camera and render settings"),
    ("FLASH", "Flash", "Light the scan as its photos were lit, to compare it with them"),
    ("POINT", "Point Light", "Light the scan with one lamp that you can move"),
    ("ENVIRONMENT", "Environment", "Light the scan with a panorama"),
]
# Photos are plain sRGB. A look belongs to its view transform, so it comes second.
_PLAIN_VIEW = {
    "view_settings.view_transform": "Standard",
    "view_settings.look": "None",
    "view_settings.exposure": 0.0,
    "view_settings.gamma": 1.0,
    "view_settings.use_curve_mapping": False,
    "view_settings.use_white_balance": False,
}
_FRAME = ("film_transparent", "resolution_x", "resolution_y", "pixel_aspect_x", "pixel_aspect_y")
_BORROWED = (*_PLAIN_VIEW, *(f"render.{name}" for name in _FRAME), "render.engine")
_BORROWED_VIEW = ("shading.type", "region_3d.view_perspective")
_WITH_CAMERAS = "cameras"  # among the saved settings: the scans whose cameras were shown


class BorrowedLight(PropertyGroup):
    light: PointerProperty(type=Object, description="A light that was in the scene")  # type: ignore[valid-type]
    hide_viewport: BoolProperty(description="Whether it was off in viewports")  # type: ignore[valid-type]
    hide_render: BoolProperty(description="Whether it was off in renders")  # type: ignore[valid-type]


def _photo_changed(self: "Lighting", context: Context) -> None:
    if self.id_data.camera is not None:
        refresh_photo(self.id_data)


class Lighting(PropertyGroup):
    """`scene.flashscan_lighting`. Saved with the file, so the user's own lighting is never lost."""

    mode: EnumProperty(items=MODES, description="The lighting in use; `flashscan.relight` sets it")  # type: ignore[valid-type]
    photo: EnumProperty(  # type: ignore[valid-type]
        name="Photo",
        description="Where the camera view shows the photo",
        items=[
            ("NONE", "Off", "Show the scan alone"),
            ("BACK", "Behind", "Show the photo behind the scan, to compare outlines"),
            ("FRONT", "Over", "Show the photo over the scan, to compare colour and gloss"),
        ],
        default="BACK",
        options=set(),
        update=_photo_changed,
    )
    photo_opacity: FloatProperty(  # type: ignore[valid-type]
        name="Opacity",
        description="Fade the photo in and out",
        default=1.0,
        min=0.0,
        max=1.0,
        subtype="FACTOR",
        options=set(),
        update=_photo_changed,
    )
    environment: PointerProperty(type=World, description="The world that holds the panorama")  # type: ignore[valid-type]
    own_world: PointerProperty(type=World, description="The world to bring back")  # type: ignore[valid-type]
    own_camera: PointerProperty(type=Object, description="The camera to bring back")  # type: ignore[valid-type]
    own_lights: CollectionProperty(type=BorrowedLight, description="The lights to bring back")  # type: ignore[valid-type]
    own_settings: StringProperty(description="The settings to bring back, as JSON")  # type: ignore[valid-type]


def why_unavailable(scan: Collection | None, mode: str) -> str | None:
    if mode == "SCENE":
        return None
    if scan is None:
        return "There is no scan"
    if mode == "FLASH" and not (scans.cameras(scan) and scans.parts(scan, "flash")):
        return "This scan has no cameras, or no flash"
    return scans.refusal(scan)


def relight(context: Context, scan: Collection, mode: str) -> None:
    """Any mode but "SCENE". Its light is then the only one."""
    scene, state = context.scene, context.scene.flashscan_lighting
    if mode == "ENVIRONMENT" and panorama(scene) is None:
        set_panorama(scene, default_panorama(), pack=True)
    lights = scans.parts(scan, "flash") if mode == "FLASH" else [_lamp(context, scan)] if mode == "POINT" else []
    if state.mode == "SCENE":
        _put_aside(context)
    state.mode = mode
    if mode == "FLASH":
        scans.show_cameras(scan, True)
    _swap_world(scene, state.environment if mode == "ENVIRONMENT" else None)
    scene.render.film_transparent = mode == "FLASH"  # or it would cover the photo
    known = {entry.light for entry in state.own_lights}
    for obj in [obj for obj in scene.objects if obj.type == "LIGHT"]:
        if obj not in known:
            entry = state.own_lights.add()
            entry.light, entry.hide_viewport, entry.hide_render = obj, obj.hide_viewport, obj.hide_render
        obj.hide_viewport = obj.hide_render = obj not in lights
    if (viewport := _viewport(context)) is not None:
        viewport.shading.type = "RENDERED"
    refresh_photo(scene)


def carry_over(context: Context, scan: Collection) -> None:
    """Light a new scan in the present mode. The earlier scan's light goes out."""
    mode = context.scene.flashscan_lighting.mode
    if mode == "SCENE" or why_unavailable(scan, mode):
        return
    if mode == "FLASH":
        use_camera(context.scene, scans.cameras(scan)[0], scans.parts(scan, "flash"))
    relight(context, scan, mode)


def _put_aside(context: Context) -> None:
    scene, state, viewport = context.scene, context.scene.flashscan_lighting, _viewport(context)
    changes = dict(_PLAIN_VIEW)
    saved = {path: scene.path_resolve(path) for path in _BORROWED}
    if scene.render.engine == "BLENDER_WORKBENCH":  # It ignores lights.
        changes["render.engine"] = "CYCLES"
    else:
        del saved["render.engine"]
    if viewport is not None:
        saved |= {path: attrgetter(path)(viewport) for path in _BORROWED_VIEW}
    saved[_WITH_CAMERAS] = [scan.flashscan.uid for scan in _scans(scene) if scans.shows_cameras(scan)]
    state.own_world, state.own_camera, state.own_settings = scene.world, scene.camera, json.dumps(saved)
    _apply(scene, _BORROWED, changes)


def restore(context: Context) -> None:
    scene, state = context.scene, context.scene.flashscan_lighting
    if state.mode == "SCENE":
        return
    _swap_world(scene, state.own_world)
    scene.camera = state.own_camera if state.own_camera in scene.objects.values() else scene.camera
    for entry in state.own_lights:
        if entry.light is not None:
            entry.light.hide_viewport, entry.light.hide_render = entry.hide_viewport, entry.hide_render
    saved = json.loads(state.own_settings)
    for scan in _scans(scene):
        if scan.flashscan.uid not in saved.get(_WITH_CAMERAS, [scan.flashscan.uid]) and not scans.refusal(scan):
            scans.show_cameras(scan, False)
    _apply(scene, _BORROWED, saved)
    if (viewport := _viewport(context)) is not None:
        _apply(viewport, _BORROWED_VIEW, saved)
    state.own_lights.clear()
    state.mode, state.own_world, state.own_camera = "SCENE", None, None
    refresh_photo(scene)


def refresh_photo(scene: Scene) -> None:
    """Only the scene's camera shows its photo, and only under the flash."""
    state = scene.flashscan_lighting
    for scan in _scans(scene):
        for camera in scans.cameras(scan):
            depth = state.photo if state.mode == "FLASH" and camera == scene.camera else "NONE"
            show_photo(camera, Path(scan.flashscan.folder), depth, state.photo_opacity)


def _scans(scene: Scene) -> list[Collection]:
    return [layer.collection for layer in scans.scan_layers(scene.view_layers[0].layer_collection)]


def _swap_world(scene: Scene, world: World | None) -> None:
    state = scene.flashscan_lighting
    if scene.world not in (None, world, state.environment, state.own_world):
        scene.world.use_fake_user = True  # The user chose it in the meantime; unused, it would not be saved.
    scene.world = world


def _lamp(context: Context, scan: Collection) -> Object:
    """At first above and to the left of the view, and as bright on the scan as the flash."""
    if lamps := scans.parts(scan, LAMP):
        return lamps[0]
    low, high = bounds(context, scans.meshes(scan) or scans.parts(scan, "surfels"))
    centre, distance = (low + high) / 2, (high - low).length or 1.0
    light = bpy.data.lights.new(f"{scan.name} Lamp", "POINT")
    light.energy, light.shadow_soft_size = 30 * distance**2, distance / 20
    for flash in scans.parts(scan, "flash")[:1]:
        light.energy = flash.data.energy * (distance / ((world_matrix(flash).translation - centre).length or 1)) ** 2
    direction = Vector((-0.6, -0.55, 0.58))
    if (view := getattr(context.space_data, "region_3d", None)) is not None:
        direction = view.view_rotation @ Vector((-0.45, 0.35, 0.82))
    lamp = bpy.data.objects.new(light.name, light)
    lamp[scans.PART], lamp.location = LAMP, centre + distance * direction
    lamp.hide_viewport = lamp.hide_render = True  # as it will be among the user's own lights
    give_name(lamp, f"{scan.name} Lamp")
    scan.objects.link(lamp)
    if root := scans.root(scan):
        adopt(root, lamp)
    return lamp


def _viewport(context: Context) -> SpaceView3D | None:
    return context.space_data if isinstance(context.space_data, SpaceView3D) else None


def _apply(owner: Any, paths: tuple[str, ...], values: dict[str, Any]) -> None:
    for path in filter(values.__contains__, paths):
        group, name = path.split(".")
        with suppress(TypeError):  # This Blender may lack that engine or view transform.
            setattr(getattr(owner, group), name, values[path])
