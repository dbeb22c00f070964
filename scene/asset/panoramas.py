"""The add-on's own world, which holds an environment map."""

from pathlib import Path

import bpy
from bpy.types import Image, Node, Scene

from ...engine.formats.errors import InputError
from ..blender.nodes import add_node


def studio_panoramas() -> dict[str, Path]:
    """Those that come with Blender, and those installed in its preferences."""
    return {light.name: Path(light.path) for light in bpy.context.preferences.studio_lights if light.type == "WORLD"}


def default_panorama() -> Path:
    found = studio_panoramas()
    if not found:
        raise InputError("Environment", "this Blender has no studio lights", "Open a panorama of your own.")
    return found.get("forest.exr") or next(iter(found.values()))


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
    if (rebuilt := scene.flashscan_lighting.environment) is not None:
        rebuilt.use_fake_user = True  # The user has changed its nodes; unused, it would not be saved.
    world = scene.flashscan_lighting.environment = bpy.data.worlds.new("Flash Scan Environment")
    if bpy.app.version < (5, 0):
        world.use_nodes = True
    tree = world.node_tree
    tree.nodes.clear()
    direction = add_node(tree, "ShaderNodeTexCoord", {}).outputs["Generated"]
    turn = add_node(tree, "ShaderNodeMapping", {"Vector": direction})
    texture = add_node(tree, "ShaderNodeTexEnvironment", {"Vector": turn.outputs[0]})
    background = add_node(tree, "ShaderNodeBackground", {"Color": texture.outputs[0]})
    add_node(tree, "ShaderNodeOutputWorld", {"Surface": background.outputs[0]})
    return texture
