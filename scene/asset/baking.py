"""Baking any materials into one PBR texture set, on one new atlas. Works on copies, which it changes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy
import numpy as np
from bpy.types import Material, NodeSocket, NodeTree, Object, Scene

from ..blender.images import as_bytes, read_pixels
from ..blender.nodes import add_node, set_inputs
from ..materials.principled import UV_MAP, node_material, principled_node, viewport_values
from .flattening import surface_shader
from .texture_files import TextureFiles

MAPS = ("color", "roughness", "metallic", "normal")
_ATLAS = "flashscan_atlas"
_MARGIN = 2  # texels around each chart
_SPATIAL_NODES = ("OBJECT_INFO", "NEW_GEOMETRY", "AMBIENT_OCCLUSION", "VECT_TRANSFORM", "BUMP", "BEVEL")


def bake(objects: list[Object], name: str, size: int, files: TextureFiles, for_gltf: bool) -> Material:
    """Give the objects one new material and UV map. Each of their slots must hold a copy of a material."""
    scene = _baking_scene(objects)
    with _working_on(scene, objects):
        _unwrap(objects, size)
        targets = [_joined(objects)] if len(objects) > 1 and _can_join(objects) else objects
    with _working_on(scene, targets):
        color, surface, normal = (_bake_pass(targets, kind, size) for kind in ("color", "surface", "normal"))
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


def bakeable_copy(material: Material | None) -> Material:
    """Baking needs nodes, also for an empty slot or a material that has none."""
    if material and material.node_tree and (bpy.app.version >= (5, 0) or material.use_nodes):
        return material.copy()
    return node_material("Plain", viewport_values(material) if material else {})[0]


def _baking_scene(objects: list[Object]) -> Scene:
    scene = bpy.data.scenes.new("Baking")
    scene.render.engine = "CYCLES"
    own = bpy.context.scene.render
    scene.render.threads_mode, scene.render.threads = own.threads_mode, own.threads
    scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.use_adaptive_sampling = 1, False, False
    scene.tool_settings.use_uv_select_sync = True
    for obj in objects:
        scene.collection.objects.link(obj)
    return scene


@contextmanager
def _working_on(scene: Scene, objects: list[Object]) -> Iterator[None]:
    layer, first = scene.view_layers[0], objects[0]
    layer.update()
    for obj in scene.objects:
        obj.select_set(obj in objects, view_layer=layer)
    layer.objects.active = first
    chosen = {"selected_objects": objects, "selected_editable_objects": objects}
    with bpy.context.temp_override(scene=scene, view_layer=layer, active_object=first, object=first, **chosen):
        yield


@contextmanager
def _editing(obj: Object) -> Iterator[None]:
    bpy.ops.object.editmode_toggle()
    try:
        with bpy.context.temp_override(edit_object=obj):
            bpy.ops.mesh.reveal()
            bpy.ops.mesh.select_all(action="SELECT")
            yield
    finally:
        bpy.ops.object.editmode_toggle()


def _unwrap(objects: list[Object], size: int) -> None:
    """Pack the charts anew: an extracted object uses little of its scan's atlas, and two scans would overlap."""
    bare = [obj for obj in objects if not obj.data.uv_layers]
    for mesh in (obj.data for obj in objects):
        mesh.uv_layers.active = mesh.uv_layers.new(name=_ATLAS)  # a copy of the active one
    if bare:
        with _working_on(bpy.context.scene, bare), _editing(bare[0]):
            bpy.ops.uv.smart_project(island_margin=0.01)
    with _working_on(bpy.context.scene, objects), _editing(objects[0]):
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


def _joined(objects: list[Object]) -> Object:
    """Without their transforms, which tangent space ignores."""
    scene = bpy.context.scene
    parts = [bpy.data.objects.new("Part", obj.data.copy()) for obj in objects]
    for obj, part in zip(objects, parts, strict=True):
        scene.collection.objects.unlink(obj)
        scene.collection.objects.link(part)
    with _working_on(scene, parts):
        bpy.ops.object.join()
    return parts[0]


def _bake_pass(objects: list[Object], kind: str, size: int) -> np.ndarray:
    """Bytes [size, size, 4]. Emission and normals need no light paths, so one sample is exact."""
    image = bpy.data.images.new(kind, size, size, alpha=True, is_data=kind != "color")
    image.generated_color = (0, 0, 0, 0)
    with ExitStack() as stack:
        for material in {material for obj in objects for material in obj.data.materials}:
            tree = material.node_tree
            target = add_node(tree, "ShaderNodeTexImage", {}, image=image)
            tree.nodes.active, target.select = target, True
            if kind != "normal":
                stack.enter_context(_emitting(material, kind))
        bpy.ops.object.bake(type="NORMAL" if kind == "normal" else "EMIT", margin=0, use_clear=False, uv_layer=_ATLAS)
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
