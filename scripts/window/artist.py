"""The parts of the tour that work on a scan: from a click on it to Blender's own exports of an asset."""

from __future__ import annotations

import bpy
import numpy as np
from driver import Steps, alone, click, click_on, dialog, module, open_sidebar, pixels_of, press, viewport, wait
from mathutils import Vector
from stage import (
    NEW_COLOR,
    PLAN,
    SCRATCH,
    album,
    changed,
    close_last_window,
    color,
    look_from_above,
    meshes,
    reddest,
    scan,
    settle,
    use_engine,
)


def drop_result() -> Steps:
    """As the file manager would drop it, twice."""
    use_engine()
    look_from_above()
    yield from open_sidebar()
    for _ in range(2):
        bpy.ops.wm.drop_import_file(directory=PLAN["result"], files=[{"name": "result.json"}])
        yield
    earlier = bpy.data.collections["sample"]
    assert scan().name == "sample 2" and viewport().spaces.active.shading.type == "MATERIAL"
    look_at([*meshes(), *module("scene.scans").meshes(earlier)])
    yield from settle()
    yield from album.take("two-scans")
    bpy.data.batch_remove([scan(), *scan().children, *scan().all_objects])


def inspect() -> Steps:
    look_at(meshes())
    red = reddest()
    (mushroom,) = (obj for obj in meshes() if obj.active_material == red)
    yield from click_on(mushroom)
    assert bpy.context.selected_objects == [mushroom] and module("scene.scans").active_basis(scan()) == red
    yield from settle()
    yield from album.take("scan")

    about = scan().flashscan
    views = [("view", "ISOLATE"), ("view", "WEIGHTS"), ("show_confidence", True), ("show_cameras", True)]
    viewport().spaces.active.shading.type = "SOLID"
    yield from album.take("solid")
    before = album.last
    for name, value in (*views, ("show", "SURFELS")):
        usual = getattr(about, name)
        setattr(about, name, value)
        yield from album.take(name.removeprefix("show_") if value is True else value.lower())
        assert changed(before, album.last) > 0.0005, f"{name} = {value} does not show"
        setattr(about, name, usual)
    viewport().spaces.active.shading.type = "MATERIAL"
    yield from click_on(mushroom)  # Hiding the meshes has deselected it.
    click("open_report")
    yield from album.take("report", window=-1)
    close_last_window()


def recolor() -> Steps:
    """In the Shader Editor, which shows the material of the mesh that was clicked."""
    window, material = bpy.context.window_manager.windows[0], bpy.context.object.active_material
    window.workspace = bpy.data.workspaces["Shading"]
    yield from settle()
    look_at(meshes())
    area = next(area for area in window.screen.areas if area.type == "NODE_EDITOR")
    node = area.spaces.active.edit_tree.nodes["Color"]
    for other in node.id_data.nodes:
        other.select = other == node
    with bpy.context.temp_override(area=area, region=area.regions[-1]):
        bpy.ops.node.view_selected()
    yield from settle()
    yield from album.take("shader-editor")
    before = album.last
    next(socket for socket in node.inputs if socket.identifier == "B_Color").default_value = NEW_COLOR
    yield from settle()
    yield from album.take("recolored")
    assert changed(before, album.last) > 0.002, "The new colour does not show"
    assert np.allclose(color(material).default_value, NEW_COLOR) and is_new_color(
        np.array([material.diffuse_color[:3]])
    )
    window.workspace = bpy.data.workspaces["Layout"]
    yield from settle()


def extract() -> Steps:
    clicked = bpy.context.object
    yield from dialog("set_real_size")
    yield from album.take("real-size")
    yield from press("ESC")
    yield from dialog("extract_object")
    yield from album.take("extract")
    yield from press("RET")
    yield from wait("the extracted object", lambda: bpy.context.object != clicked, 30)
    assert len(bpy.context.object.data.polygons) == len(clicked.data.polygons)
    look_at([*meshes(), bpy.context.object])
    yield from album.take("extracted")
    bpy.data.objects.remove(bpy.context.object)
    yield from click_on(clicked)


def make_asset() -> Steps:
    name, faces = ("Prop", 3000) if PLAN["photos"] else ("Mushroom", 1000)
    yield from dialog("make_asset", name=name, faces=faces, texture_size="1024", mark_materials=True)
    yield from album.take("make-asset")
    yield from press("RET")
    yield from wait("the asset", lambda: name in bpy.data.objects, 300)
    asset = bpy.context.object
    assert asset.name == name and asset.matrix_world.is_identity and len(asset.data.polygons) <= faces
    browser = next(area for area in bpy.context.screen.areas if area.type == "PROPERTIES")
    browser.ui_type = "ASSETS"
    yield
    browser.spaces.active.params.asset_library_reference = "LOCAL"
    browser.spaces.active.show_region_toolbar = False
    look_at([*meshes(), asset])
    yield from settle()
    yield from album.take("asset")
    browser.ui_type = "PROPERTIES"


def export() -> Steps:
    """Through Blender's own exporters and the panel's, and back through Blender's importers."""
    asset, returned = bpy.context.object, []
    bpy.ops.export_scene.gltf(filepath=str(SCRATCH / "own.glb"), use_selection=True)
    bpy.ops.export_scene.fbx(filepath=str(SCRATCH / "own.fbx"), use_selection=True)
    click("export_asset", filepath=str(SCRATCH / "panel.glb"))
    for name in ("own.glb", "own.fbx", "panel.glb"):
        before = set(bpy.data.objects)
        (bpy.ops.import_scene.fbx if name.endswith("fbx") else bpy.ops.import_scene.gltf)(filepath=str(SCRATCH / name))
        (obj,) = set(bpy.data.objects) - before
        returned.append(obj)
        obj.location.x -= 1.2 * asset.dimensions.x * len(returned)
        assert len(obj.data.loop_triangles) == len(asset.data.loop_triangles), name
        share = is_new_color(face_colors(obj)).mean()
        print(f"{name}: {share:.0%} of the faces have the new colour", flush=True)
        assert share > 0.2, name
    look_at([asset, *returned])
    yield from settle()
    yield from album.take("read-back")
    bpy.data.batch_remove([asset, *returned])


def relight() -> Steps:
    yield from alone("FLASHSCAN_PT_relight")
    for mode in ("POINT", "ENVIRONMENT", "FLASH", "SCENE"):
        click("relight", mode=mode)
        yield from settle()
        yield from album.take(f"light-{mode.lower()}")
    look_at(meshes())
    yield from alone()


def look_at(objects: list[bpy.types.Object]) -> None:
    """Left of the middle, as the sidebar covers the right."""
    view = viewport().spaces.active
    look_from_above()
    module("scene.preview.box").frame_points([view], module("scene.blender.objects").world_points(objects))
    eye = view.region_3d
    eye.view_distance *= 0.75
    eye.view_location += eye.view_rotation @ Vector((0.13 * eye.view_distance * view.show_region_ui, 0, 0))
    eye.update()


def is_new_color(colors: np.ndarray) -> np.ndarray:
    """[N] of linear RGB [N, 3]. A pattern may darken it."""
    shade = colors[:, 2:] / NEW_COLOR[2]
    return np.isclose(colors, shade * NEW_COLOR[:3], rtol=0.25, atol=0.02).all(1) & (abs(shade[:, 0] - 0.85) < 0.4)


def face_colors(obj: bpy.types.Object) -> np.ndarray:
    """[F, 3] linear RGB of a mesh that an importer made."""
    pictures, colors = [], []
    for material in obj.data.materials:
        image = module("scene.materials.principled").image_before(material, "Base Color")
        pictures.append(pixels_of(image) ** 2.2 if image else np.array([[color(material).default_value]]))
    for face in obj.data.polygons:
        picture = pictures[face.material_index]
        uv = np.mean([obj.data.uv_layers[0].uv[index].vector for index in face.loop_indices], 0)
        column, row = (uv % 1 * picture.shape[1::-1]).astype(int)
        colors.append(picture[row, column, :3])
    return np.array(colors)
