"""Baking any materials into one PBR texture set, on their own meshes or another. Works on copies, which it changes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Material, NodeSocket, NodeTree, Object, Scene

from ..blender.images import as_bytes, read_pixels
from ..blender.nodes import add_node, set_inputs
from ..blender.workshop import editing, working_on
from ..materials.principled import UV_MAP, node_material, principled_node, viewport_values
from .flattening import surface_shader
from .texture_files import TextureFiles

MAPS = ("color", "roughness", "metallic", "normal")
_ATLAS = "flashscan_atlas"
_MARGIN = 2  # texels around each chart
_SPATIAL_NODES = ("OBJECT_INFO", "NEW_GEOMETRY", "AMBIENT_OCCLUSION", "VECT_TRANSFORM", "BUMP", "BEVEL")


class Maps(NamedTuple):
    """Bytes [S, S, 4] each."""

    color: np.ndarray
    surface: np.ndarray  # roughness in green and metallic in blue, as glTF has them
    normal: np.ndarray


def bake(objects: list[Object], name: str, size: int, files: TextureFiles, for_gltf: bool) -> Material:
    """Give the objects one new material and UV map. Each of their slots must hold a copy of a material."""
    scene = baking_scene(objects)
    with working_on(scene, objects):
        _unwrap(objects, size)
        targets = [_joined(scene, objects)] if len(objects) > 1 and _can_join(objects) else objects
    with working_on(scene, targets):
        color, surface, normal = (_bake_pass(targets, kind, size, targets, uv_layer=_ATLAS) for kind in Maps._fields)
    bpy.data.scenes.remove(scene)

    material, shader = node_material(name, {})
    tree = material.node_tree

    def texture(pixels: np.ndarray, label: str) -> NodeSocket:
        image = files.write(pixels, label != "color", label)
        return add_node(tree, "ShaderNodeTexImage", {}, image=image).outputs["Color"]

    if for_gltf:  # It wants both in one image, in green and blue.
        _, roughness, metallic = add_node(tree, "ShaderNodeSeparateColor", {0: texture(surface, "surface")}).outputs
    else:
        roughness = texture(surface.take([1, 1, 1, 3], 2), "roughness")
        metallic = texture(surface.take([2, 2, 2, 3], 2), "metallic")
    bumps = add_node(tree, "ShaderNodeNormalMap", {"Color": texture(normal, "normal")}).outputs[0]
    sources = {"Base Color": texture(color, "color"), "Roughness": roughness, "Metallic": metallic, "Normal": bumps}
    set_inputs(shader, sources)

    for mesh in (obj.data for obj in objects):
        mesh.materials.clear()
        mesh.materials.append(material)
        for other in [layer.name for layer in mesh.uv_layers if layer.name != _ATLAS]:
            mesh.uv_layers.remove(mesh.uv_layers[other])
        mesh.uv_layers[_ATLAS].name = UV_MAP
        mesh.uv_layers.active = mesh.uv_layers[UV_MAP]
        mesh.uv_layers[UV_MAP].active_render = True
    return material


def bake_onto(low: Object, sources: list[Object], size: int, reach: float) -> Maps:
    """What the sources look like within `reach` of a mesh with UVs. All of them are in one `baking_scene`."""
    (scene,) = low.users_scene
    mirrored = any(obj.matrix_world.is_negative for obj in sources)  # Joining would turn it inside out.
    if len(sources) > 1 and not mirrored and _can_join(sources):
        sources = [_joined(scene, sources, placed=True)]
    low.data.materials.append(node_material("Target", {})[0])
    # Rays start outside the low mesh, and go as far beyond it.
    rays = {"use_selected_to_active": True, "cage_extrusion": reach, "max_ray_distance": 3 * reach}
    with working_on(scene, [low, *sources]):
        maps = Maps(*(_bake_pass(sources, kind, size, [low], uv_layer=UV_MAP, **rays) for kind in Maps._fields))
    low.data.materials.clear()
    return maps


def copy_materials(objects: list[Object], fill_gaps: bool) -> dict[Material, Material]:
    """The copy of each material. With `fill_gaps`, every face gets one that has nodes."""
    copies: dict[Material, Material] = {}
    for mesh in (obj.data for obj in objects):
        if fill_gaps and not mesh.materials:
            mesh.materials.append(None)
        for index, own in enumerate(mesh.materials):
            if own not in copies and (own or fill_gaps):
                copies[own] = _bakeable_copy(own) if fill_gaps else own.copy()
            mesh.materials[index] = copies.get(own)
    return copies


def _bakeable_copy(material: Material | None) -> Material:
    """Baking needs nodes, also for an empty slot or a material that has none."""
    if material and material.node_tree and (bpy.app.version >= (5, 0) or material.use_nodes):
        return material.copy()
    return node_material("Plain", viewport_values(material) if material else {})[0]


def baking_scene(objects: list[Object]) -> Scene:
    scene = bpy.data.scenes.new("Baking")
    scene.render.engine = "CYCLES"
    own = bpy.context.scene.render
    scene.render.threads_mode, scene.render.threads = own.threads_mode, own.threads
    scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.use_adaptive_sampling = 1, False, False
    scene.tool_settings.use_uv_select_sync = True
    for obj in objects:
        scene.collection.objects.link(obj)
    return scene


def _unwrap(objects: list[Object], size: int) -> None:
    """Pack the charts anew: an extracted object uses little of its scan's atlas, and two scans would overlap."""
    bare = [obj for obj in objects if not obj.data.uv_layers]
    for mesh in (obj.data for obj in objects):
        mesh.uv_layers.active = mesh.uv_layers.new(name=_ATLAS)  # a copy of the active one
    if bare:
        with working_on(bpy.context.scene, bare), editing(bare[0]):
            bpy.ops.uv.smart_project(island_margin=0.01)
    with working_on(bpy.context.scene, objects), editing(objects[0]):
        bpy.ops.uv.average_islands_scale()
        margin = {"margin_method": "FRACTION", "margin": _MARGIN / size}
        bpy.ops.uv.pack_islands(udim_source="ACTIVE_UDIM", rotate=False, shape_method="AABB", **margin)


def _can_join(objects: list[Object]) -> bool:
    """Whether the materials depend on UVs alone. Cycles takes as long for each object as for the whole image."""
    uv_maps = {tuple((layer.name, layer.active_render) for layer in obj.data.uv_layers) for obj in objects}
    return len(uv_maps) == 1 and not any(_knows_place(own.node_tree) for obj in objects for own in obj.data.materials)


def _knows_place(tree: NodeTree | None) -> bool:
    kinds = {node.type for node in tree.nodes} - {"TEX_IMAGE"} if tree else set()
    if any(kind in _SPATIAL_NODES or kind.startswith("TEX_") for kind in kinds):
        return True
    return tree is not None and any(_knows_place(node.node_tree) for node in tree.nodes if node.type == "GROUP")


def _joined(scene: Scene, objects: list[Object], placed: bool = False) -> Object:
    """Unless `placed`, without their transforms, which tangent space ignores."""
    parts = [bpy.data.objects.new("Part", obj.data.copy()) for obj in objects]
    for obj, part in zip(objects, parts, strict=True):
        scene.collection.objects.unlink(obj)
        scene.collection.objects.link(part)
        if placed:
            part.matrix_world = obj.matrix_world
    with working_on(scene, parts):
        bpy.ops.object.join()
    return parts[0]


def _bake_pass(objects: list[Object], kind: str, size: int, targets: list[Object], **options: object) -> np.ndarray:
    """Bytes [size, size, 4]. Emission and normals need no light paths, so one sample is exact."""
    image = bpy.data.images.new(kind, size, size, alpha=True, is_data=kind != "color")
    image.generated_color = (0, 0, 0, 0)
    for tree in {material.node_tree for obj in targets for material in obj.data.materials}:
        target = add_node(tree, "ShaderNodeTexImage", {}, image=image)
        tree.nodes.active, target.select = target, True
    with ExitStack() as stack:
        for material in {material for obj in objects for material in obj.data.materials} if kind != "normal" else ():
            stack.enter_context(_emitting(material, kind))
        bpy.ops.object.bake(type="NORMAL" if kind == "normal" else "EMIT", margin=0, use_clear=False, **options)
    pixels = read_pixels(image)
    bpy.data.images.remove(image)
    return as_bytes(_padded(pixels))


@contextmanager
def _emitting(material: Material, kind: str) -> Iterator[None]:
    tree = material.node_tree
    output = tree.get_output_node("CYCLES") or tree.nodes.new("ShaderNodeOutputMaterial")
    shown = [link.from_socket for link in output.inputs["Surface"].links]
    # For another shader, the first Principled BSDF in its tree stands in, or else its viewport values.
    shader = surface_shader(material) or principled_node(material)
    shader = shader or add_node(tree, "ShaderNodeBsdfPrincipled", viewport_values(material))

    def value(name: str) -> NodeSocket | float:
        socket = shader.inputs[name]
        return socket.links[0].from_socket if socket.is_linked else socket.default_value

    light = value("Base Color")
    if kind == "surface":  # Red is glTF's place for occlusion.
        light = add_node(tree, "ShaderNodeCombineColor", {0: 1, 1: value("Roughness"), 2: value("Metallic")}).outputs[0]
    tree.links.new(add_node(tree, "ShaderNodeEmission", {"Color": light}).outputs[0], output.inputs["Surface"])
    material.cycles.emission_sampling = "NONE"  # or each face would be prepared as a lamp
    yield
    for socket in shown:
        tree.links.new(socket, output.inputs["Surface"])


def _padded(pixels: np.ndarray) -> np.ndarray:
    """Fill the texels between charts from the nearest ones, so that filtering and mipmaps show no seams.

    Blender's own margin would paint one object's border over another's charts.
    """
    filled = pixels[..., 3] > 0.5
    for step in (1, 1, 1, 2, 4, 8, 16):
        for grid, mask in ((pixels, filled), (pixels.swapaxes(0, 1), filled.T)):
            for to, origin in ((np.s_[step:], np.s_[:-step]), (np.s_[:-step], np.s_[step:])):
                fresh = np.nonzero(mask[origin] & ~mask[to])
                grid[to][fresh], mask[to][fresh] = grid[origin][fresh], True
    pixels[~filled] = pixels[filled][::97].mean(0) if filled.any() else 0.5
    pixels[..., 3] = 1
    return pixels
