"""Extracting from a red ball with a green cap, a green speck, a red crumb, and a green ring beside it."""

import math

import bpy
import numpy as np
import pytest


@pytest.fixture
def scan(addon, write_result):
    scan = addon.load(write_result())
    red, green = bpy.data.materials["Red matte"], bpy.data.materials["Green matte"]
    bpy.data.batch_remove(addon("scene.scans").meshes(scan))

    def adopt(name, is_green):
        obj = bpy.context.object
        obj.name = name
        obj.users_collection[0].objects.unlink(obj)
        scan.objects.link(obj)
        obj.data.materials.append(red)
        obj.data.materials.append(green)
        obj.data.shade_smooth()
        for face in obj.data.polygons:
            face.material_index = is_green(face)
        # Not the normals that Blender would work out by itself.
        obj.data.normals_split_custom_set_from_vertices([tilted(vertex.co) for vertex in obj.data.vertices])

    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=4, location=(0, 0, 3))
    speck = min(bpy.context.object.data.polygons, key=lambda face: face.center.x).index
    adopt("Ball", lambda face: face.center.z > 0.5 or face.index == speck)
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=1, radius=0.1, location=(0, 3, 3))
    adopt("Crumb", lambda face: False)
    bpy.ops.mesh.primitive_torus_add(major_radius=1, minor_radius=0.3, location=(5, 0, 3))
    adopt("Ring", lambda face: True)
    return scan


def tilted(point):
    normal = np.add(point, (0.2, 0, 0))
    return normal / np.linalg.norm(normal)


def extract(*names, **options):
    bpy.ops.flashscan.extract_object(bases=[{"name": name, "use": True} for name in names], **options)
    bpy.context.view_layer.update()
    return bpy.context.object


def add_box(location, scale, turn=0.0):
    bpy.ops.flashscan.add_extract_box()
    box = bpy.context.object
    box.location, box.scale, box.rotation_euler.z = location, scale, turn


def closed_volume(obj):
    import bmesh  # It exists only once bpy is loaded.

    mesh = bmesh.new()
    mesh.from_mesh(obj.data)
    assert all(edge.is_contiguous for edge in mesh.edges) and all(vert.link_faces for vert in mesh.verts)
    return mesh.calc_volume(signed=True)


def test_a_basis_comes_out_closed_without_crumbs_and_with_its_normals_and_uvs(scan):
    ball = scan.objects["Ball"].data
    faces, meshes = len(ball.polygons), len(bpy.data.meshes)
    obj = extract("Red matte", beside=False)
    assert closed_volume(obj) == pytest.approx(math.pi * (4 / 3 - 0.25 * 2.5 / 3), rel=0.03)
    assert obj.location[:] == pytest.approx((0, 0, 2), abs=0.01) and obj.dimensions.y == pytest.approx(2, abs=0.01)
    assert obj.data.materials[0] == bpy.data.materials["Red matte"]
    assert sum(face.material_index for face in obj.data.polygons) == 1  # The speck stays, in place of a hole.
    assert len(ball.polygons) == faces and len(bpy.data.meshes) == meshes + 1 and obj.name not in scan.all_objects

    def below_the_cut(mesh, lift):
        rows = [
            [*mesh.vertices[loop.vertex_index].co, *mesh.uv_layers["UVMap"].data[loop.index].uv, *loop.normal]
            for face in mesh.polygons
            for loop in (mesh.loops[index] for index in face.loop_indices)
            if face.center.z - lift < 0.3
        ]
        return np.array(rows) - [0, 0, lift, 0, 0, 0, 0, 0]

    assert below_the_cut(obj.data, 1) == pytest.approx(below_the_cut(ball, 0), abs=5e-3)


def test_cuts_and_crumbs_can_be_left(scan):
    obj = extract("Red matte", close_cuts=False, crumbs=0)
    kept = sum(face.center.z <= 0.5 for face in scan.objects["Ball"].data.polygons)
    assert len(obj.data.polygons) == kept + 20
    assert obj.location.x - obj.dimensions.x / 2 > 6.3  # beside the ring


def test_a_cut_through_a_ring_keeps_its_hole(scan):
    whole = closed_volume(scan.objects["Ring"])
    scan.flashscan.show = "SURFELS"  # Hidden meshes count too.
    add_box((5, 0, 2), (2, 2, 1))
    obj = extract()
    assert closed_volume(obj) == pytest.approx(whole / 2, rel=1e-3)
    caps = [face for face in obj.data.polygons if face.center.z > 0.2999]
    assert sum(face.area for face in caps) == pytest.approx(math.pi * (1.3**2 - 0.7**2), rel=0.01)
    assert all(obj.data.loops[face.loop_start].normal.z > 0.999 for face in caps)
    assert [material.name for material in obj.data.materials] == ["Green matte"]


@pytest.mark.parametrize("seed", range(4))
def test_any_box_and_bases_give_a_closed_mesh_inside_the_box(scan, seed):
    random = np.random.default_rng(seed)
    scan.objects["Ball"].scale.x = (-1) ** seed
    add_box(random.uniform(-0.6, 0.6, 3) + (0, 0, 3), random.uniform(0.5, 0.9, 3), random.uniform(0, 3))
    box = bpy.context.object
    obj = extract("Red matte", beside=False)
    assert closed_volume(obj) > 0.1
    inside = box.matrix_world.inverted() @ obj.matrix_world
    assert max(abs(number) for vertex in obj.data.vertices for number in inside @ vertex.co) < 1.001


def test_what_is_selected_is_taken(addon, scan):
    select = addon("scene.blender.viewports").select_only
    ball = scan.objects["Ball"]
    select(bpy.context, [ball, scan.objects["Crumb"]])  # Both of the ball's materials, and not the ring.
    assert closed_volume(extract()) == pytest.approx(closed_volume(ball) + closed_volume(scan.objects["Crumb"]))

    select(bpy.context, [ball])
    bpy.context.tool_settings.mesh_select_mode = (False, False, True)
    for element in (*ball.data.vertices, *ball.data.edges):
        element.select = False
    for face in ball.data.polygons:
        face.select = face.center.y > 0
    bpy.ops.object.mode_set(mode="EDIT")
    assert closed_volume(extract()) == pytest.approx(closed_volume(ball) / 2, rel=0.05) and bpy.context.mode == "OBJECT"


def fused(scan, *parts):
    """One closed mesh of one material, as the engine makes of things that touch."""
    for add, options in parts:
        add(**options)
        bpy.context.object.name = "Part"
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj.name.startswith("Part"))
    bpy.ops.object.join()
    obj = bpy.context.object
    obj.data.remesh_voxel_size = 0.07
    bpy.ops.object.voxel_remesh()
    obj.data.materials.clear()
    obj.data.materials.append(bpy.data.materials["Red matte"])
    obj.users_collection[0].objects.unlink(obj)
    scan.objects.link(obj)
    return obj


def test_a_click_separates_a_mug_with_its_handle_from_a_ball_that_it_touches(scan):
    mesh = bpy.ops.mesh
    obj = fused(
        scan,
        (mesh.primitive_uv_sphere_add, {"location": (1.65, 9, 0)}),
        (mesh.primitive_cylinder_add, {"radius": 0.7, "location": (0, 9, 0)}),
        (mesh.primitive_torus_add, {"major_radius": 0.6, "minor_radius": 0.17, "location": (-0.8, 9, 0)}),
    )
    whole = closed_volume(obj)
    bpy.ops.flashscan.separate_object(origin=(0, 9, 5), direction=(0, 0, -1))
    bpy.context.view_layer.update()
    mug = bpy.context.object
    assert mug.name == "tiles Red matte" and mug in scan.objects[:] and mug.dimensions.x == pytest.approx(2.25, abs=0.1)
    assert closed_volume(obj) == pytest.approx(4 / 3 * math.pi, rel=0.04)
    assert closed_volume(obj) + closed_volume(mug) == pytest.approx(whole, rel=0.01)
    assert obj.matrix_world.translation[:] == pytest.approx((1.65, 9, -1), abs=0.06)
    with pytest.raises(RuntimeError, match="seems to be one object"):
        bpy.ops.flashscan.separate_object(origin=(1.65, 9, 5), direction=(0, 0, -1))


def test_an_open_surface_gets_no_back(addon, write_result):
    addon.load(write_result()).flashscan.active_index = 1
    obj = extract()
    assert len(obj.data.polygons) == 2 and obj.active_material.name == "Green matte"


def test_an_empty_choice_changes_nothing(scan):
    add_box((50, 0, 0), (1, 1, 1))
    before = len(bpy.data.objects), len(bpy.data.meshes)
    for names, message in [((), "move the box"), (["Gold metal"], "no surface"), (["Wood"], "no material “Wood”")]:
        with pytest.raises(RuntimeError, match=message):
            extract(*names)
    assert (len(bpy.data.objects), len(bpy.data.meshes)) == before
    bpy.ops.flashscan.remove_extract_box()
    assert extract("Green matte").dimensions.x == pytest.approx(7.2, abs=0.1)


def test_real_size_is_measured_on_the_selection_and_takes_extracted_objects_along(scan):
    obj = extract("Green matte")
    factor = 0.3 / obj.dimensions.z
    bpy.ops.flashscan.set_real_size(real=0.3)
    assert (obj.dimensions.z, scan.objects["Ball"].dimensions.z) == pytest.approx((0.3, 2 * factor))
    bpy.ops.flashscan.set_real_size(measured=2, real=1)
    assert obj.dimensions.z == pytest.approx(0.15)
    with pytest.raises(RuntimeError, match="above zero"):
        bpy.ops.flashscan.set_real_size(real=0)


def test_appending_an_extracted_object_brings_nothing_else(scan, tmp_path):
    name = extract("Red matte").name
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "a.blend"), copy=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.wm.append(directory=str(tmp_path / "a.blend" / "Object"), filename=name)
    assert bpy.data.objects.keys() == [name] and not bpy.data.lights and not bpy.data.collections
