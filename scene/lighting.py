"""Lighting a scan in other ways. The user's world, lights and settings are put aside, and come back on request."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import bpy
from bpy.props import BoolProperty, CollectionProperty, EnumProperty, FloatProperty, PointerProperty, StringProperty
from bpy.types import Collection, Context, Image, Node, Object, PropertyGroup, Scene, World
from mathutils import Vector

from ..engine.errors import InputError
from . import scans
from .cameras import show_photo
from .copies import bounds
from .nodes import add_node

LAMP = "lamp"  # the `scans.PART` of the movable light
MODES = [
    ("SCENE", "Scene", "Bring back your own world, lights, camera and render settings"),
    ("FLASH", "Flash", "Light the scan as its photos were lit, to compare it with them"),
    ("POINT", "Point Light", "Light the scan with one lamp that you can move"),
    ("ENVIRONMENT", "Environment", "Light the scan with a panorama"),
]
# In the order of restoring: a look belongs to its view transform.
_BORROWED = (
    *(f"render.{name}" for name in ("engine", "film_transparent", "resolution_x", "resolution_y")),
    *(f"render.pixel_aspect_{axis}" for axis in "xy"),
    *(f"view_settings.{name}" for name in ("view_transform", "look", "exposure", "gamma")),
)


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
    own_shading: StringProperty(description="The viewport shading to bring back")  # type: ignore[valid-type]

    @classmethod
    def register(cls) -> None:
        Scene.flashscan_lighting = PointerProperty(type=cls)

    @classmethod
    def unregister(cls) -> None:
        del Scene.flashscan_lighting


def mode_obstacle(scan: Collection | None, mode: str) -> str | None:
    if scan is None:
        return None if mode == "SCENE" else "There is no scan"
    if mode == "FLASH" and not (scans.cameras(scan) and scans.parts(scan, "flash")):
        return "This scan has no cameras, or no flash"
    return None


def relight(context: Context, scan: Collection, mode: str) -> None:
    """Any mode but "SCENE". Its light is then the only one."""
    scene, state = context.scene, context.scene.flashscan_lighting
    if mode == "ENVIRONMENT" and panorama(scene) is None:
        set_panorama(scene, default_panorama(), pack=True)
    lights = scans.parts(scan, "flash") if mode == "FLASH" else [_lamp(context, scan)] if mode == "POINT" else []
    if state.mode == "SCENE":
        state.own_world, state.own_camera = scene.world, scene.camera
        state.own_settings = json.dumps({path: scene.path_resolve(path) for path in _BORROWED})
        # Photos are plain sRGB.
        scene.view_settings.view_transform, scene.view_settings.look = "Standard", "None"
        scene.view_settings.exposure, scene.view_settings.gamma = 0.0, 1.0
        if scene.render.engine == "BLENDER_WORKBENCH" and "cycles" in context.preferences.addons:
            scene.render.engine = "CYCLES"  # Workbench ignores lights.
    state.mode = mode
    _swap_world(scene, state.environment if mode == "ENVIRONMENT" else None)
    scene.render.film_transparent = mode == "FLASH"  # or it would cover the photo
    known = {entry.light for entry in state.own_lights}
    for obj in [obj for obj in scene.objects if obj.type == "LIGHT"]:
        if obj not in known:
            entry = state.own_lights.add()
            entry.light, entry.hide_viewport, entry.hide_render = obj, obj.hide_viewport, obj.hide_render
        obj.hide_viewport = obj.hide_render = obj not in lights
    shading = getattr(context.space_data, "shading", None)
    if shading is not None and shading.type != "RENDERED":
        state.own_shading, shading.type = shading.type, "RENDERED"
    refresh_photo(scene)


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
    for path in _BORROWED:
        _set(scene, path, saved[path])
    shading = getattr(context.space_data, "shading", None)
    if shading is not None and shading.type == "RENDERED" and state.own_shading:
        _set(context.space_data, "shading.type", state.own_shading)
    state.own_lights.clear()
    state.mode, state.own_world, state.own_camera, state.own_shading = "SCENE", None, None, ""
    refresh_photo(scene)


def refresh_photo(scene: Scene) -> None:
    """Only the scene's camera shows its photo, and only under the flash."""
    state = scene.flashscan_lighting
    for layer in scans.scan_layers(scene.view_layers[0].layer_collection):
        for camera in scans.cameras(layer.collection):
            depth = state.photo if state.mode == "FLASH" and camera == scene.camera else "NONE"
            show_photo(camera, Path(layer.collection.flashscan.folder), depth, state.photo_opacity)


def studio_panoramas() -> dict[str, Path]:
    """Those that come with Blender, and those installed in its preferences."""
    return {light.name: Path(light.path) for light in bpy.context.preferences.studio_lights if light.type == "WORLD"}


def default_panorama() -> Path:
    found = studio_panoramas()
    if not found:
        raise InputError("Environment", "this Blender has no studio lights", "Open a panorama of your own.")
    return found.get("courtyard.exr") or next(iter(found.values()))


def environment_node(scene: Scene, kind: str) -> Node | None:
    world = scene.flashscan_lighting.environment
    return next((node for node in world.node_tree.nodes if node.type == kind), None) if world else None


def panorama(scene: Scene) -> Image | None:
    node = environment_node(scene, "TEX_ENVIRONMENT")
    return node and node.image


def set_panorama(scene: Scene, path: Path, pack: bool) -> None:
    """Blender's own are packed, since they lie elsewhere on the next computer."""
    if not path.is_file():
        raise InputError(path, "is not a file", "Choose a panorama, such as an .hdr or .exr file.")
    before = set(bpy.data.images)
    try:
        image = bpy.data.images.load(str(path), check_existing=True)
    except RuntimeError as error:
        raise InputError(path, "cannot be read", "Choose another file.") from error
    if not image.size[0]:
        bpy.data.batch_remove({image} - before)
        raise InputError(path, "is not an image that Blender can read", "Choose an .hdr or .exr file.")
    if pack and not image.packed_file:
        image.pack()
    node = environment_node(scene, "TEX_ENVIRONMENT") or _new_environment(scene)
    node.image = image


def _new_environment(scene: Scene) -> Node:
    world = scene.flashscan_lighting.environment = bpy.data.worlds.new("Flash Scan Environment")
    if bpy.app.version < (5, 0):
        world.use_nodes = True
    tree = world.node_tree
    tree.nodes.clear()
    turn = add_node(
        tree, "ShaderNodeMapping", {"Vector": add_node(tree, "ShaderNodeTexCoord", {}).outputs["Generated"]}
    )
    texture = add_node(tree, "ShaderNodeTexEnvironment", {"Vector": turn.outputs[0]})
    background = add_node(tree, "ShaderNodeBackground", {"Color": texture.outputs[0]})
    add_node(tree, "ShaderNodeOutputWorld", {"Surface": background.outputs[0]})
    return texture


def _swap_world(scene: Scene, world: World | None) -> None:
    state = scene.flashscan_lighting
    if scene.world not in (None, world, state.environment, state.own_world):
        scene.world.use_fake_user = True  # The user chose it in the meantime; unused, it would not be saved.
    scene.world = world


def _lamp(context: Context, scan: Collection) -> Object:
    """At first above and to the left of the view, and as bright on the scan as the flash."""
    if lamps := scans.parts(scan, LAMP):
        return lamps[0]
    surfaces = scans.meshes(scan) or scans.parts(scan, "surfels")
    low, high = bounds(context, surfaces) if surfaces else (Vector(), Vector())
    centre, distance = (low + high) / 2, (high - low).length or 1.0
    light = bpy.data.lights.new(f"{scan.name} Lamp", "POINT")
    light.energy, light.shadow_soft_size = 30 * distance**2, distance / 20
    for flash in scans.parts(scan, "flash")[:1]:
        light.energy = flash.data.energy * (distance / ((flash.matrix_world.translation - centre).length or 1)) ** 2
    direction = Vector((-0.6, -0.55, 0.58))
    if (view := getattr(context.space_data, "region_3d", None)) is not None:
        direction = view.view_rotation @ Vector((-0.45, 0.35, 0.82))
    lamp = bpy.data.objects.new(light.name, light)
    lamp[scans.PART], lamp.location = LAMP, centre + distance * direction
    lamp.hide_viewport = lamp.hide_render = True  # as it will be among the user's own lights
    scan.objects.link(lamp)
    return lamp


def _set(owner: Any, path: str, value: Any) -> None:
    group, name = path.split(".")
    with suppress(TypeError):  # Another Blender may lack that engine or view transform.
        setattr(getattr(owner, group), name, value)
